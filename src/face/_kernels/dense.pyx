"""Dense products on OpenMP's threads, since BLAS is held to one: each thread gives BLAS a panel."""

import numpy as np

from cython.parallel cimport prange, threadid
from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrmm

cdef enum:
    PANEL = 64
    FORMS = 256  # in a panel, for each of which BLAS rearranges the whole of S
    TALL_PANEL = 512  # So many rows of a tall matrix stay in cache.


def crossproduct(const double[:, ::1] A, const double[:, ::1] B, bint symmetric, int n_threads):
    """A'B. If the caller knows it to be `symmetric`, one triangle is computed and mirrored."""
    cdef int depth = A.shape[0], rows = A.shape[1], columns = B.shape[1], panel, i, j
    product = np.empty((rows, columns))
    cdef double[:, ::1] C = product
    with nogil:
        for panel in prange((rows + PANEL - 1) // PANEL, num_threads=n_threads, schedule="dynamic"):
            i = panel * PANEL
            j = i if symmetric else 0
            multiply(&A[0, i], &B[0, j], &C[i, j], min(rows - i, PANEL), columns - j, depth, rows, columns)
        for i in range(rows if symmetric else 0):
            for j in range(i):
                C[i, j] = C[j, i]
    return product


cdef inline void multiply(
    const double *A, const double *B, double *C, int rows, int columns, int depth, int a_stride, int stride
) noexcept nogil:
    cdef double one = 1, zero = 0  # BLAS reads by columns, so it is asked for the transpose
    dgemm("N", "T", &columns, &rows, &depth, &one, <double *>B, &stride, <double *>A, &a_stride,
          &zero, C, &stride)


def tall_gram(const double[:, ::1] A, int n_threads):
    """A'A for a tall A. Each thread takes a part of the rows."""
    cdef int size = A.shape[1], part, depth
    cdef Py_ssize_t top
    cdef double one = 1
    parts = np.zeros((n_threads, size, size))
    cdef double[:, :, ::1] C = parts
    with nogil:
        for part in prange(n_threads, num_threads=n_threads, schedule="static"):
            top = A.shape[0] * part // n_threads
            depth = A.shape[0] * (part + 1) // n_threads - top
            dsyrk("U", "N", &size, &depth, &one, <double *>&A[top, 0], &size, &one, &C[part, 0, 0], &size)
    lower = parts.sum(axis=0)
    return lower + np.tril(lower, -1).T


def tall_product(const double[:, ::1] A, const double[:, ::1] B, int n_threads):
    """AB for a tall A. Each thread takes panels of its rows."""
    cdef int depth = A.shape[1], columns = B.shape[1], height
    cdef Py_ssize_t panel
    cdef double one = 1, zero = 0
    product = np.empty((A.shape[0], columns))
    cdef double[:, ::1] C = product
    with nogil:
        for panel in prange((A.shape[0] + TALL_PANEL - 1) // TALL_PANEL, num_threads=n_threads):
            height = min(A.shape[0] - panel * TALL_PANEL, TALL_PANEL)
            dgemm("N", "N", &columns, &height, &depth, &one, <double *>&B[0, 0], &columns,
                  <double *>&A[panel * TALL_PANEL, 0], &depth, &zero, &C[panel * TALL_PANEL, 0], &columns)
    return product


def quadratic_forms(const double[:, ::1] S, const double[:, ::1] X, int n_threads):
    """x'Sx for each column x of X, from one triangle of a symmetric S."""
    cdef int panel, left
    forms = np.zeros(X.shape[1])
    cdef double[::1] out = forms
    cdef double[:, :, ::1] work = np.empty((n_threads, X.shape[0], FORMS))
    with nogil:
        for panel in prange((X.shape[1] + FORMS - 1) // FORMS, num_threads=n_threads, schedule="dynamic"):
            left = panel * FORMS
            add_forms(S, X, left, min(X.shape[1] - left, FORMS), &work[threadid(), 0, 0], &out[left])
    return forms


cdef void add_forms(
    const double[:, ::1] S, const double[:, ::1] X, int left, int columns, double *Y, double *out
) noexcept nogil:
    cdef int size = X.shape[0], a, k
    cdef double two = 2
    for a in range(size):
        for k in range(columns):
            Y[a * columns + k] = X[a, left + k]
    dtrmm("R", "U", "N", "N", &columns, &size, &two, <double *>&S[0, 0], &size, Y, &columns)
    for a in range(size):
        for k in range(columns):
            out[k] += X[a, left + k] * (Y[a * columns + k] - S[a, a] * X[a, left + k])
