"""Symmetric eigenproblems, without the GIL: through LAPACK, or for a small matrix as `eigen.h` says."""

import numpy as np

from libc.math cimport fabs, pow, sqrt
from scipy.linalg.cython_lapack cimport (
    dormtr, dpotrf, dpotri, dpstrf, dstedc, dstein, dsterf, dsygvd, dsytrd, dtrtri,
)

from .rows_loops cimport LINE_VALUES, Rows, aligned, rows_of, write_combined
from .runtime cimport avx2  # no-cython-lint


cdef extern from "eigen.h" nogil:
    enum:
        PAIRS "FACE_PAIRS"

    ctypedef struct face_symmetric:
        Py_ssize_t size, stride
        double *rows
        double *diagonal
        double *off_diagonal
        double *work

    void reduce "FACE_CHOSEN(face_reduce)"(face_symmetric p)
    void eigenvalues "FACE_CHOSEN(face_eigenvalues)"(face_symmetric p, Py_ssize_t count, double *values)
    bint eigenvectors "FACE_CHOSEN(face_eigenvectors)"(
        face_symmetric p, Py_ssize_t count, const double *values, double *vectors, Py_ssize_t width
    )

cdef enum:
    SMALL = 400  # rows; a larger matrix leaves the cache, and LAPACK's blocks are quicker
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
        """All the eigenvectors of T as rows, for rising eigenvalues, by divide and conquer."""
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


def falling_pairs(const double[:, :] matrix, const double[::1] limits=None, double floor=0):
    """A symmetric matrix's falling eigenvalues, and its eigenvectors as rows.

    With `limits`, they are only as many as `count_above` gives.
    """
    cdef Py_ssize_t count = matrix.shape[0]
    if 0 < count <= SMALL and (pairs := small_pairs(matrix, limits, floor)) is not None:
        return pairs
    if count == 0:
        return np.empty(0), np.empty((0, 0))
    cdef Tridiagonal reduced = Tridiagonal(matrix)
    if limits is not None:
        count = count_above(reduced.values, limits, floor)
    return reduced.values[:count], np.ascontiguousarray(reduced.vectors(max(count, 1)).T[:count])


cdef small_pairs(const double[:, :] matrix, const double[::1] limits, double floor):
    """The result of `falling_pairs`, or None if some of those eigenvalues tie or are not positive."""
    cdef Py_ssize_t n = matrix.shape[0], most = n if limits is None else min(limits.shape[0], n), i, j
    cdef Py_ssize_t stride = (n + PAIRS - 1) // PAIRS * PAIRS, width = (most + PAIRS - 1) // PAIRS * PAIRS
    cdef double[::1] work = np.zeros((n + 4 + PAIRS // 2) * stride + n * width + LINE_VALUES)
    cdef double *found = aligned(&work[0])
    cdef double *columns = found + (n + 4 + PAIRS // 2) * stride
    cdef face_symmetric p = face_symmetric(
        size=n, stride=stride, diagonal=found + stride, off_diagonal=found + 2 * stride,
        rows=found + 3 * stride, work=found + (n + 4) * stride,
    )
    cdef double scale = 1e-300, inverse
    cdef Py_ssize_t count
    cdef bint are_distinct
    with nogil:
        for i in range(n):
            for j in range(i + 1):
                scale = max(scale, fabs(matrix[i, j]))
        inverse = 1 / scale
        for i in range(n):
            for j in range(n):
                p.rows[i * stride + j] = matrix[i, j] * inverse
        reduce(p)
        eigenvalues(p, most, found)
        count = most if limits is None else 0
        while count < most and found[count] > max(limits[count] * inverse, floor * found[0]):
            count += 1
        are_distinct = eigenvectors(p, count, found, columns, width)
    if not are_distinct:
        return None
    values, vectors = np.empty(count), np.empty((count, n))
    cdef double[::1] value = values
    cdef double[:, ::1] vector = vectors
    for j in range(count):
        value[j] = found[j] * scale
        for i in range(n):
            vector[j, i] = columns[i * width + j]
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


def symmetric_power(const double[:, :] matrix, double exponent, double floor):
    """A power of a symmetric matrix, whose eigenvalues are first raised to the share `floor` of the first."""
    cdef Py_ssize_t n = matrix.shape[0], i, k
    cdef const double[::1] values
    cdef const double[:, ::1] vectors
    values, vectors = falling_pairs(matrix)
    power = np.empty((n, n))
    cdef double[:, ::1] scaled = np.empty((n, n))
    cdef Rows out = rows_of(power)
    cdef double factor
    with nogil:
        for k in range(n):
            factor = pow(max(values[k], floor * values[0]), exponent)
            for i in range(n):
                scaled[i, k] = vectors[k, i] * factor
        write_combined(rows_of(scaled), rows_of(vectors), out)
    return power


def predictor(const double[::1] variances, const double[:, ::1] information):
    """The matrix that takes a centred curve's products with some functions to its predicted scores.

    It is the inverse of `information` + diag(1 / variances). The products, and the `information` that holds
    the functions' own, are under the noise's precision.
    """
    cdef int n = variances.shape[0], failed = 0, i, j
    inverse = np.empty((n, n))
    cdef double[:, ::1] A = inverse
    cdef double[::1] deviations = np.empty(n)
    if n == 0:
        return inverse
    with nogil:
        for i in range(n):
            deviations[i] = sqrt(variances[i])
            for j in range(i + 1):
                A[i, j] = deviations[i] * information[i, j] * deviations[j] + (i == j)
        dpotrf("U", &n, &A[0, 0], &n, &failed)
        if not failed:
            dpotri("U", &n, &A[0, 0], &n, &failed)
        for i in range(n):
            for j in range(i + 1):
                A[i, j] = A[j, i] = deviations[i] * A[i, j] * deviations[j]
    if failed:
        raise np.linalg.LinAlgError("the scores are not determined: the components are not independent")
    return inverse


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
