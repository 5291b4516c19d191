"""Gram matrices of X = diag(r) (Y - centre), under the inner product of `_fitting/adaptive/scatter.py`:

    M = diag(s) (diag(h) + B T T' B') diag(s),

where s whitens the noise and B holds the splines. X is formed a panel at a time, which stays in cache.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrmm
from scipy.linalg.cython_lapack cimport dpotrf

from .bspline cimport Bands
from .dot cimport dot, row_times, times_column

cdef enum:
    PANEL = 128  # points or curves


def views(const double[::1] noise, const double[::1] quadrature):
    """s; and h, the sum of ones and of the noise's integrand, each scaled to a sum of squares of 1."""
    cdef Py_ssize_t n = noise.shape[0], j
    cdef double scale = 1 / dot(&noise[0], &quadrature[0], n), even = 1 / sqrt(n)
    both = np.empty((2, n))
    cdef double[:, ::1] out = both
    with nogil:
        for j in range(n):
            out[0, j], out[1, j] = 1 / sqrt(noise[j]), noise[j] * quadrature[j] * scale
        scale = 1 / sqrt(dot(&out[1, 0], &out[1, 0], n))
        for j in range(n):
            out[1, j] = even + scale * out[1, j]
    return both[0], both[1]


def row_gram(
    const floating[:, :] Y,  # IN (n, J)
    const double[::1] centre,  # IN (J,)
    const double[::1] roots,  # IN (n,), r
    const double[::1] whitening,  # IN (J,), s
    const double[::1] diagonal,  # IN (J,), h
    Bands B,
    const double[:, ::1] transform,  # IN (c, any), T
    int n_threads,
):
    """X M X'. Each thread takes a part of the points."""
    cdef int n = Y.shape[0], size = B.size, kept = transform.shape[1], stride = n + size + PANEL + kept
    cdef Py_ssize_t part, i, j
    cdef double one = 1, zero = 0
    products = np.empty((n, n))
    # For each part and curve: its products, its projections, a panel of its values, and its coordinates.
    cdef double[:, :, ::1] work = np.zeros((n_threads, n, stride))
    cdef double[:, ::1] out = products
    cdef double *coordinates = &work[0, 0, n + size + PANEL]
    with nogil:
        if n_threads == 1:  # even on one thread, a parallel loop costs a system call
            add_rows(Y, &centre[0], &whitening[0], &diagonal[0], B, 0, Y.shape[1], &work[0, 0, 0], stride)
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                add_rows(Y, &centre[0], &whitening[0], &diagonal[0], B, Y.shape[1] * part // n_threads,
                         Y.shape[1] * (part + 1) // n_threads, &work[part, 0, 0], stride)
        for part in range(1, n_threads):
            for i in range(n):
                for j in range(n + size):
                    work[0, i, j] += work[part, i, j]
        dgemm("N", "N", &kept, &n, &size, &one, <double *>&transform[0, 0], &kept, &work[0, 0, n], &stride,
              &zero, coordinates, &stride)
        dsyrk("U", "T", &n, &kept, &one, coordinates, &stride, &one, &work[0, 0, 0], &stride)
        for i in range(n):
            for j in range(i + 1):
                out[i, j] = out[j, i] = work[0, i, j] * roots[i] * roots[j]
    return products


cdef void add_rows(
    const floating[:, :] Y, const double *centre, const double *whitening, const double *diagonal, Bands B,
    Py_ssize_t start, Py_ssize_t stop, double *work, int stride,
) noexcept nogil:
    cdef int n = Y.shape[0], length
    cdef Py_ssize_t i, j
    cdef double one = 1
    cdef double scale[PANEL]
    cdef double *x
    while start < stop:
        length = min(stop - start, PANEL)
        for j in range(length):
            scale[j] = sqrt(diagonal[start + j])
        for i in range(n):
            x = work + i * stride + n + B.size
            write_centred(Y, i, start, length, centre, x)
            for j in range(length):
                x[j] *= whitening[start + j]
            B.add_projection(x - start, start, start + length, work + i * stride + n)
            for j in range(length):
                x[j] *= scale[j]
        dsyrk("U", "T", &n, &length, &one, work + n + B.size, &stride, &one, work, &stride)
        start += length


cdef inline void write_centred(
    const floating[:, :] Y, Py_ssize_t i, Py_ssize_t start, Py_ssize_t length, const double *centre, double *x
) noexcept nogil:
    cdef Py_ssize_t j
    cdef const floating *values = &Y[i, start]
    if Y.strides[1] == sizeof(floating):  # a constant stride lets the compiler use vectors
        for j in range(length):
            x[j] = values[j] - centre[start + j]
    else:
        for j in range(length):
            x[j] = Y[i, start + j] - centre[start + j]


def column_gram(
    const floating[:, :] Y,  # IN (n, J)
    const double[::1] centre,  # IN (J,)
    const double[::1] roots,  # IN (n,), r
    int n_threads,
):
    """X'X. Each thread takes a part of the curves."""
    cdef Py_ssize_t n = Y.shape[0], size = Y.shape[1], part, a, b
    cdef double[:, :, ::1] work = np.zeros((n_threads, size + PANEL, size))
    products = np.empty((size, size))
    cdef double[:, ::1] out = products
    with nogil:
        if n_threads == 1:
            add_columns(Y, &centre[0], &roots[0], 0, n, &work[0, 0, 0])
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                add_columns(Y, &centre[0], &roots[0], n * part // n_threads, n * (part + 1) // n_threads,
                            &work[part, 0, 0])
        for a in range(size):
            for b in range(a + 1):
                for part in range(1, n_threads):
                    work[0, a, b] += work[part, a, b]
                out[a, b] = out[b, a] = work[0, a, b]
    return products


cdef void add_columns(
    const floating[:, :] Y, const double *centre, const double *roots, Py_ssize_t start, Py_ssize_t stop,
    double *work,
) noexcept nogil:
    cdef int size = Y.shape[1], length
    cdef Py_ssize_t i, j
    cdef double one = 1
    cdef double *panel = work + <Py_ssize_t>size * size
    while start < stop:
        length = min(stop - start, PANEL)
        for i in range(length):
            write_centred(Y, start + i, 0, size, centre, panel + i * size)
            for j in range(size):
                panel[i * size + j] *= roots[start + i]
        dsyrk("U", "N", &size, &length, &one, panel, &size, &one, work, &size)
        start += length


def under_metric(
    const double[:, ::1] products,  # IN (J, J), X'X
    const double[::1] whitening,  # IN (J,), s
    const double[::1] diagonal,  # IN (J,), h
    const double[:, ::1] smoothed,  # IN (J, J), B T T' B'
):
    """R X'X R', and the upper triangle R with R'R = M."""
    cdef int n = products.shape[0], failed
    cdef Py_ssize_t a, b
    cdef double one = 1
    gram, root = np.empty((n, n)), np.zeros((n, n))
    cdef double[:, ::1] G = gram, R = root
    with nogil:
        for a in range(n):
            for b in range(n):
                G[a, b] = products[a, b] * whitening[a] * whitening[b]
            for b in range(a, n):
                R[a, b] = smoothed[a, b]
            R[a, a] += diagonal[a]
        dpotrf("L", &n, &R[0, 0], &n, &failed)  # LAPACK reads by columns, so to it R is the transpose
        dtrmm("L", "L", "T", "N", &n, &n, &one, &R[0, 0], &n, &G[0, 0], &n)
        dtrmm("R", "L", "N", "N", &n, &n, &one, &R[0, 0], &n, &G[0, 0], &n)
        for a in range(n):
            for b in range(a, n):
                R[a, b] *= whitening[b]
    return gram, root


def times_metric(
    const double[:, :] rows,  # IN (k, J), with adjacent points
    const double[::1] whitening,  # IN (J,), s
    const double[::1] diagonal,  # IN (J,), h
    Bands B,
    const double[:, ::1] transform,  # IN (c, any), T
    int n_threads,
):
    """The rows times M. Each thread takes some rows."""
    cdef Py_ssize_t k
    weighted = np.empty((rows.shape[0], rows.shape[1]))
    cdef double[:, ::1] out = weighted, work = np.zeros((rows.shape[0], B.size + transform.shape[1]))
    with nogil:
        for k in prange(rows.shape[0], num_threads=n_threads, schedule="static"):
            write_weighted(&rows[k, 0], &whitening[0], &diagonal[0], B, transform, &work[k, 0], &out[k, 0])
    return weighted


cdef void write_weighted(
    const double *x, const double *whitening, const double *diagonal, Bands B, const double[:, ::1] transform,
    double *work, double *out,
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(B.n_points):
        out[j] = x[j] * whitening[j]
    B.add_projection(out, 0, B.n_points, work)
    row_times(work, &transform[0, 0], B.size, transform.shape[1], work + B.size)
    times_column(&transform[0, 0], B.size, transform.shape[1], work + B.size, work)
    B.write_spline(work, out)
    for j in range(B.n_points):
        out[j] = (out[j] + diagonal[j] * x[j] * whitening[j]) * whitening[j]
