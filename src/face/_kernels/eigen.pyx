"""A symmetric eigenproblem in two steps, through LAPACK: all the eigenvalues, then a few vectors."""

import numpy as np

from libc.math cimport fabs
from scipy.linalg.cython_lapack cimport dormtr, dstein, dsterf, dsytrd


cdef class Tridiagonal:
    """The matrix as Q T Q'. `values` holds its eigenvalues, falling."""

    cdef readonly object values
    cdef int size
    # By rows: Q's n reflectors, their scales, T's diagonal, its off-diagonal, its spectrum, and scratch.
    cdef double[:, ::1] rows

    def __init__(self, const double[:, :] matrix):
        cdef int n = matrix.shape[0], room = 32 * n, i, j, failed
        self.size, self.rows, self.values = n, np.empty((n + 4 + 32, n)), np.empty(n)
        cdef double[:, ::1] A = self.rows
        cdef double[::1] values = self.values
        cdef double scale = 1e-300  # inverse iteration does not guard against overflow
        with nogil:
            for i in range(n):
                for j in range(i, n):
                    scale = max(scale, fabs(matrix[i, j]))
            for i in range(n):
                for j in range(i, n):
                    A[i, j] = matrix[i, j] / scale
            dsytrd("L", &n, &A[0, 0], &n, &A[n + 1, 0], &A[n + 2, 0], &A[n, 0], &A[n + 4, 0], &room, &failed)
            for i in range(n):
                A[n + 3, i], A[n + 4, i] = A[n + 1, i], A[n + 2, i]
            dsterf(&n, &A[n + 3, 0], &A[n + 4, 0], &failed)
            for i in range(n):
                values[i] = scale * A[n + 3, n - 1 - i]
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues of the covariance did not converge")

    def vectors(self, int count):
        """The first `count` (at least one) eigenvectors as columns, or None if inverse iteration fails."""
        cdef int n = self.size, room = 32 * n, i, failed, unused
        found = np.empty((count, n))
        cdef double[:, ::1] A = self.rows, Z = found
        cdef int[:, ::1] integers = np.empty((4, n), np.intc)
        with nogil:
            for i in range(n):  # T is taken as one block, which ends at n
                integers[0, i], integers[1, i] = 1, n
            dstein(&n, &A[n + 1, 0], &A[n + 2, 0], &count, &A[n + 3, n - count], &integers[0, 0],
                   &integers[1, 0], &Z[0, 0], &n, &A[n + 4, 0], &integers[2, 0], &integers[3, 0], &failed)
            dormtr("L", "L", "N", &n, &count, &A[0, 0], &n, &A[n, 0], &Z[0, 0], &n, &A[n + 4, 0], &room,
                   &unused)
        return None if failed else found[::-1].T
