"""Small products and solves with symmetric band matrices, which are stored as `bspline.pyx` says."""

import numpy as np

from cython.parallel cimport prange
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dgesv

from .dot cimport dot, four_dots
from .rows_loops cimport Rows, rows_of, solve, some_rows


cdef extern from "eliminate.h" nogil:
    enum:
        GROUP "FACE_GROUP"

    void eliminate "face_eliminate"(
        double *x, Py_ssize_t x_step, const double *u, Py_ssize_t u_step, Py_ssize_t width
    )


def to_dense(const double[:, :] band):
    """The whole matrix."""
    cdef Py_ssize_t size = band.shape[0], a, k
    whole = np.zeros((size, size))
    cdef double[:, ::1] out = whole
    for a in range(size):
        for k in range(min(band.shape[1], size - a)):
            out[a, a + k] = out[a + k, a] = band[a, k]
    return whole


def times(const double[:, :, :] bands, const double[:, :] x):
    """Each symmetric banded matrix times its row of x. A single matrix serves for all the rows."""
    cdef Py_ssize_t n = x.shape[0], size = x.shape[1], i, a, d, k
    product = np.empty((n, size))
    cdef double[:, ::1] out = product
    with nogil:
        for i in range(n):
            k = i if bands.shape[0] > 1 else 0
            for a in range(size):
                out[i, a] = bands[k, a, 0] * x[i, a]
            for d in range(1, bands.shape[2]):
                for a in range(size - d):
                    out[i, a] += bands[k, a, d] * x[i, a + d]
                for a in range(size - d):
                    out[i, a + d] += bands[k, a, d] * x[i, a]
    return product


def outer(
    const double[:, ::1] left,  # IN (c, n)
    const double[:, ::1] right,  # IN (c, n)
    Py_ssize_t width,
):
    """The band of a symmetric left right'."""
    cdef Py_ssize_t size = left.shape[0], a, k
    product = np.zeros((size, width))
    cdef double[:, ::1] band = product
    with nogil:
        for a in range(size):
            for k in range(min(width, size - a)):
                band[a, k] = dot(&left[a, 0], &right[a + k, 0], left.shape[1])
    return product


def solution_moments(
    const double[:, ::1] factor,  # IN (c, width): the rows of U, where G = U'U
    const double[:, ::1] Z,  # IN (n, c)
    double divisor,
):
    """The band of Σ x x' / divisor, where G x = z for each row z of Z."""
    cdef Py_ssize_t size = factor.shape[0], width = factor.shape[1], top = 0, i, a, k
    moments = np.zeros((size, width))
    # U and X have rows of zeros before and after them, so that no loop has to test for the ends.
    cdef double[:, ::1] band = moments, work = np.zeros((size + 2 * width, width + GROUP))
    cdef double *U = &work[0, 0] + width * width
    cdef double *X = U + (size + width) * width + width * GROUP
    with nogil:
        for a in range(size):
            for k in range(width):
                U[a * width + k] = factor[a, k] if k else 1 / factor[a, 0]
        while top < Z.shape[0]:
            for i in range(GROUP):
                for a in range(size):
                    X[a * GROUP + i] = Z[top + i, a] if top + i < Z.shape[0] else 0
            if width == 4:  # a constant lets the compiler unroll the cubic case
                add_solution_moments(U, X, size, 4, &band[0, 0])
            else:
                add_solution_moments(U, X, size, width, &band[0, 0])
            top += GROUP
        for a in range(size):
            for k in range(width):
                band[a, k] /= divisor
    return moments


cdef inline void add_solution_moments(
    const double *U, double *X, Py_ssize_t size, Py_ssize_t width, double *band
) noexcept nogil:
    cdef Py_ssize_t a, k
    for a in range(size):
        eliminate(X + a * GROUP, -GROUP, U + a * width, 1 - width, width)
    for a in range(size - 1, -1, -1):
        eliminate(X + a * GROUP, GROUP, U + a * width, 1, width)
        for k in range(0, width - 3, 4):
            four_dots(X + (a + k) * GROUP, GROUP, X + a * GROUP, GROUP, band + a * width + k)
        for k in range(width - width % 4, width):
            band[a * width + k] += dot(X + (a + k) * GROUP, X + a * GROUP, GROUP)


def solve_rows(
    const double[:, ::1] factor,  # IN (c, width): G = U'DU; the rows of U, with 1 / D for its ones
    double[:, ::1] Z,  # IN and OUT (n, c)
    int n_threads,
):
    """Replace each row z by the x with G x = z."""
    cdef Rows U = rows_of(factor), X = rows_of(Z)
    cdef Py_ssize_t part
    with nogil:
        if n_threads == 1:  # even on one thread, a parallel loop costs a system call
            solve(U, X)
        else:
            for part in prange((X.count + 3) // 4, num_threads=n_threads, schedule="static"):
                solve(U, some_rows(X, 4 * part, 4 * part + 4))


def ridge_map(
    const double[:, ::1] C,  # IN (N, c), N >= 1
    const double[:, ::1] gram,  # IN (c, width)
    const double[:] variances,  # IN (N,)
    double noise,
):
    """C' (C G C' + noise / variances)⁻¹, or None if that is singular."""
    cdef int count = C.shape[0], size = C.shape[1], n, a, k, failed
    cdef double one = 1, zero = 0
    solution = np.empty((size, count))
    cdef double[:, ::1] X = solution, work = np.empty((count + 1, size + count))
    cdef double *system = &work[0, size]
    cdef int stride = size + count
    with nogil:
        for n in range(count):
            for a in range(size):
                work[n, a] = gram[a, 0] * C[n, a]
                X[a, n] = C[n, a]
            for k in range(1, gram.shape[1]):
                for a in range(size - k):
                    work[n, a] += gram[a, k] * C[n, a + k]
                for a in range(size - k):
                    work[n, a + k] += gram[a, k] * C[n, a]
        dgemm("T", "N", &count, &count, &size, &one, <double *>&C[0, 0], &size, &work[0, 0], &stride,
              &zero, system, &stride)
        for n in range(count):
            work[n, size + n] += noise / variances[n]
        dgesv(&count, &size, system, &stride, <int *>&work[count, 0], &X[0, 0], &count, &failed)
    return None if failed else solution
