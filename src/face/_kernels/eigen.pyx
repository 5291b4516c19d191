"""Symmetric eigenproblems through LAPACK, without the GIL."""

import numpy as np

from libc.math cimport fabs, sqrt
from scipy.linalg.cython_lapack cimport dormtr, dpstrf, dstedc, dstein, dsterf, dsyevd, dsygvd, dsytrd, dtrtri

cdef enum:
    LAPACK_BLOCK = 32  # columns of scratch that let LAPACK work in blocks
    INVERSE_ITERATION = 3  # it is the quicker way to the vectors if there are this many times as many rows
    FEW = 128  # rows; up to here blocks are slower, so it is given no scratch for them


cdef class Tridiagonal:
    """The matrix as Q T Q'. `values` holds its eigenvalues, falling, and `vectors` gives a few vectors."""

    cdef readonly object values
    cdef int size
    # By rows: Q's n reflectors, their scales, T's diagonal, its off-diagonal, its spectrum, and scratch.
    cdef double[:, ::1] rows

    def __init__(self, const double[:, :] matrix):
        cdef int n = matrix.shape[0], work_size = LAPACK_BLOCK * n if n > FEW else n, i, j, failed
        self.size = n
        self.rows = np.empty((n + 4 + LAPACK_BLOCK, n))
        self.values = np.empty(n)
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
            dsytrd("L", &n, &A[0, 0], &n, &A[n + 1, 0], &A[n + 2, 0], &A[n, 0], &A[n + 4, 0], &work_size,
                   &failed)
            for i in range(n):
                A[n + 3, i], A[n + 4, i] = A[n + 1, i], A[n + 2, i]
            dsterf(&n, &A[n + 3, 0], &A[n + 4, 0], &failed)
            for i in range(n):
                values[i] = scale * A[n + 3, n - 1 - i]
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues of the covariance did not converge")

    def vectors(self, int count):
        """The first `count` (at least one) eigenvectors, as columns."""
        cdef int n = self.size, work_size = LAPACK_BLOCK * n if n > FEW else n, i, failed = 1
        found = np.empty((count, n))
        cdef double[:, ::1] A = self.rows, Z = found
        cdef int[:, ::1] integers = np.empty((4, n), np.intc)
        if INVERSE_ITERATION * count <= n:
            with nogil:
                for i in range(n):  # T is taken as one block, which ends at n
                    integers[0, i], integers[1, i] = 1, n
                dstein(&n, &A[n + 1, 0], &A[n + 2, 0], &count, &A[n + 3, n - count], &integers[0, 0],
                       &integers[1, 0], &Z[0, 0], &n, &A[n + 4, 0], &integers[2, 0], &integers[3, 0], &failed)
        if failed:
            Z = found = self.all_vectors()[n - count :]
        with nogil:
            dormtr("L", "L", "N", &n, &count, &A[0, 0], &n, &A[n, 0], &Z[0, 0], &n, &A[n + 4, 0],
                   &work_size, &failed)
        return found[::-1].T

    cdef all_vectors(self):
        """Those of T as rows, for rising eigenvalues, by divide and conquer."""
        cdef int n = self.size, work_size = 1 + 4 * n + n * n, integer_size = 3 + 5 * n, i, failed
        found = np.empty((n, n))
        cdef double[:, ::1] Z = found
        cdef double[::1] work = np.empty(2 * n + work_size + integer_size)
        with nogil:
            for i in range(n):
                work[i], work[n + i] = self.rows[n + 1, i], self.rows[n + 2, i]
            dstedc("I", &n, &work[0], &work[n], &Z[0, 0], &n, &work[2 * n], &work_size,
                   <int *>&work[2 * n + work_size], &integer_size, &failed)
        if failed:
            raise np.linalg.LinAlgError("the eigenvectors of the covariance did not converge")
        return found


def falling_pairs(const double[:, :] matrix):
    """A symmetric matrix's eigenvalues, and its eigenvectors as rows. NumPy's has twice the overhead."""
    cdef int n = matrix.shape[0], work_size = 1 + 6 * n + 2 * n * n, integer_size = 3 + 5 * n
    cdef int failed = 0, i, j
    values = np.empty(n)
    vectors = np.empty((n, n))
    if n == 0:
        return values, vectors
    cdef double[:, ::1] A = vectors
    cdef double[::1] found = values, work = np.empty(work_size + integer_size)
    with nogil:
        for i in range(n):
            for j in range(n):
                A[i, j] = -matrix[i, j]
        dsyevd("V", "L", &n, &A[0, 0], &n, &found[0], &work[0], &work_size, <int *>&work[work_size],
               &integer_size, &failed)
        for i in range(n):
            found[i] = -found[i]
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues of the covariance did not converge")
    return values, vectors


def count_above(const double[:] values, const double[:] limits, double floor):
    """How many falling values in a row exceed both their limits and the share `floor` of the first."""
    cdef Py_ssize_t count = 0, most = min(values.shape[0], limits.shape[0])
    while count < most and values[count] > max(limits[count], floor * values[0]):
        count += 1
    return count


def orthonormaliser(const double[:, :] inner, double dependent):
    """Combinations of rows with these inner products that are orthonormal, by Cholesky's method with pivots.

    A row is left out if the others leave less than the share `dependent` of its squared norm.
    """
    cdef int n = inner.shape[0], rank = 0, failed, i, j
    combinations = np.zeros((n, n))
    if n == 0:
        return combinations
    cdef double[:, ::1] out = combinations, A = np.empty((n + 4, n))
    cdef double *scale = &A[n, 0]
    cdef int *order = <int *>&A[n + 1, 0]
    with nogil:
        for i in range(n):
            scale[i] = 1 / sqrt(inner[i, i]) if inner[i, i] > 0 else 0
        for i in range(n):
            for j in range(n):
                A[i, j] = inner[i, j] * scale[i] * scale[j]
        dpstrf("U", &n, &A[0, 0], &n, order, &rank, &dependent, &A[n + 2, 0], &failed)
        dtrtri("U", "N", &rank, &A[0, 0], &n, &failed)
        for i in range(rank):
            for j in range(i + 1):
                out[i, order[j] - 1] = A[i, j] * scale[order[j] - 1]
    return combinations[:rank]


def pencil(A, B):
    """All solutions of A v = λ B v for a positive definite B: the rising λ, and columns with v'Bv = 1."""
    cdef int n = len(A), kind = 1, work_size = 1 + 6 * n + 2 * n * n, integer_size = 3 + 5 * n, failed
    values = np.empty(n)
    vectors = np.array(A, order="C")
    cdef double[:, ::1] left = vectors, right = np.array(B, order="C")
    cdef double[::1] found = values, work = np.empty(work_size)
    cdef int[::1] integers = np.empty(integer_size, np.intc)
    with nogil:
        dsygvd(&kind, "V", "L", &n, &left[0, 0], &n, &right[0, 0], &n, &found[0], &work[0], &work_size,
               &integers[0], &integer_size, &failed)
    if failed:
        raise np.linalg.LinAlgError("the pencil is singular")
    return values, vectors.T
