"""Dense products on OpenMP's threads, since BLAS is held to one: each thread gives BLAS a panel."""

import numpy as np

from cython.parallel cimport prange
from scipy.linalg.cython_blas cimport dgemm

cdef enum:
    PANEL = 64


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
