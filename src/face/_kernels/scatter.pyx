"""Gram matrices of X = diag(r) (Y - centre), under the inner product of `_fitting/adaptive/scatter.py`:

    M = diag(s) (diag(h) + B T T' B') diag(s),

where s whitens the noise and B holds the splines. T has a diagonal block for each line of the domain, and is
given as those blocks one below another, each from one of `starts` to the next. X is formed a panel at a
time, which stays in cache.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport dtrmm
from scipy.linalg.cython_lapack cimport dpotrf

from .bspline cimport Bands
from .dot cimport dot, row_times, times_column
from .rows_loops cimport (
    LINE_VALUES, PADDING, Rows, add_crossproduct, add_gram, aligned, rows_of, some_columns, some_rows,
    write_combined, write_symmetric,
)

cdef enum:
    PANEL = 248  # points of all the curves
    FEW_CURVES = 64  # in a panel of all the points


def views(const double[::1] noise, const double[::1] quadrature):
    """The whitening s and the diagonal h of the inner product, given the noise's variance at each point.

    h is the sum of ones and of the noise's integrand, each scaled to a sum of squares of 1.
    """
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
    const int64_t[::1] starts,  # IN (lines + 1,)
    int n_threads,
):
    """The curves' inner products with one another, X M X'. Each thread takes a part of the points."""
    cdef Py_ssize_t n = Y.shape[0], size = n + PADDING, kept = transform.shape[1], part, i, j
    products = np.empty((n, n))
    # Each part has its own products, its projections, and a panel of values.
    cdef double[:, ::1] out = products, work = np.zeros((n_threads, size * size + n * B.size))
    cdef double[:, ::1] panels = np.empty((n_threads, n * max(<Py_ssize_t>PANEL, kept) + LINE_VALUES))
    cdef Rows totals = Rows(&work[0, 0], size, size, size), coordinates = Rows(&panels[0, 0], n, kept, kept)
    cdef Rows projections = Rows(&work[0, size * size], n, B.size, B.size)
    with nogil:
        if n_threads == 1:  # even on one thread, a parallel loop costs a system call
            add_rows(Y, &centre[0], &whitening[0], &diagonal[0], B, 0, Y.shape[1], &work[0, 0], &panels[0, 0])
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                add_rows(Y, &centre[0], &whitening[0], &diagonal[0], B, Y.shape[1] * part // n_threads,
                         Y.shape[1] * (part + 1) // n_threads, &work[part, 0], &panels[part, 0])
        for part in range(1, n_threads):
            for j in range(work.shape[1]):
                work[0, j] += work[part, j]
        for j in range(starts.shape[0] - 1):
            write_combined(some_columns(projections, starts[j], starts[j + 1]),
                           some_rows(rows_of(transform), starts[j], starts[j + 1]), coordinates)
            add_gram(coordinates, NULL, totals)
        for i in range(n):
            for j in range(i + 1):
                out[i, j] = out[j, i] = totals.values[i * size + j] * roots[i] * roots[j]
    return products


cdef void add_rows(
    const floating[:, :] Y, const double *centre, const double *whitening, const double *diagonal, Bands B,
    Py_ssize_t start, Py_ssize_t stop, double *totals, double *panel,
) noexcept nogil:
    """A panel is scaled by s √h, so its Gram matrix needs no weights, and its projections undo the √h."""
    cdef Py_ssize_t n = Y.shape[0], size = n + PADDING, i, j
    cdef Rows X = Rows(aligned(panel), n, 0, PANEL)
    cdef double scale[PANEL]
    cdef double undone[PANEL]
    while start < stop:
        X.length = min(stop - start, PANEL)
        for j in range(X.length):
            undone[j] = 1 / sqrt(diagonal[start + j])
            scale[j] = whitening[start + j] * diagonal[start + j] * undone[j]
        for i in range(n):
            write_centred(Y, i, start, X.length, centre + start, scale, 1, X.values + i * PANEL)
        B.add_projections(X, undone, start, totals + size * size)
        add_gram(X, NULL, Rows(totals, size, size, size))
        start += X.length


cdef inline void write_centred(
    const floating[:, :] Y, Py_ssize_t i, Py_ssize_t start, Py_ssize_t length, const double *centre,
    const double *scale, Py_ssize_t step, double *x,
) noexcept nogil:
    """A stretch of curve i, less the centre, times a scale that moves on by `step` at each point."""
    cdef Py_ssize_t j
    cdef const floating *values = &Y[i, start]
    if Y.strides[1] == sizeof(floating):  # a constant stride lets the compiler use vectors
        for j in range(length):
            x[j] = (values[j] - centre[j]) * scale[j * step]
    else:
        for j in range(length):
            x[j] = (Y[i, start + j] - centre[j]) * scale[j * step]


def column_gram(
    const floating[:, :] Y,  # IN (n, J)
    const double[::1] centre,  # IN (J,)
    const double[::1] roots,  # IN (n,), r
    int n_threads,
):
    """The weighted covariance of the points, X'X. Each thread takes a part of the curves."""
    cdef Py_ssize_t n = Y.shape[0], size = Y.shape[1], stride = (size + 3) // 4 * 4, part
    cdef double[:, :, ::1] work = np.zeros((n_threads, stride + FEW_CURVES + 2, stride))
    products = np.empty((size, size))
    cdef double[:, ::1] out = products
    with nogil:
        if n_threads == 1:
            add_columns(Y, &centre[0], &roots[0], 0, n, &work[0, 0, 0], stride)
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                add_columns(Y, &centre[0], &roots[0], n * part // n_threads, n * (part + 1) // n_threads,
                            &work[part, 0, 0], stride)
        write_symmetric(work, out)
    return products


cdef void add_columns(
    const floating[:, :] Y, const double *centre, const double *roots, Py_ssize_t start, Py_ssize_t stop,
    double *totals, Py_ssize_t stride,
) noexcept nogil:
    """The panel of values follows the totals, and both are padded with zeros to whole vectors."""
    cdef Rows X = Rows(aligned(totals + stride * stride), 0, stride, stride)
    cdef Py_ssize_t i
    while start < stop:
        X.count = min(stop - start, FEW_CURVES)
        for i in range(X.count):
            write_centred(Y, start + i, 0, Y.shape[1], centre, roots + start + i, 0, X.values + i * stride)
        add_crossproduct(X, Rows(totals, stride, stride, stride))
        start += X.count


def under_metric(
    const double[:, ::1] products,  # IN (J, J), X'X
    const double[::1] whitening,  # IN (J,), s
    const double[::1] diagonal,  # IN (J,), h
    const double[:, ::1] smoothed,  # IN (J, J), B T T' B'
):
    """The points' covariance under the inner product, R X'X R'; and the upper triangle R with R'R = M."""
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
    const int64_t[::1] starts,  # IN (lines + 1,)
    int n_threads,
):
    """The rows times M. Each thread takes some rows."""
    cdef Py_ssize_t part, top
    weighted = np.empty((rows.shape[0], rows.shape[1]))
    cdef double[:, ::1] work = np.zeros((rows.shape[0], B.size))
    cdef double[:, ::1] coordinates = np.empty((rows.shape[0], transform.shape[1]))
    cdef Rows X = rows_of(rows), out = rows_of(weighted), Z = rows_of(work)
    with nogil:
        for part in prange((X.count + 3) // 4, num_threads=n_threads, schedule="static"):
            top = 4 * part
            write_weighted(some_rows(X, top, top + 4), &whitening[0], &diagonal[0], B, transform, starts,
                           some_rows(Z, top, top + 4), &coordinates[top, 0], some_rows(out, top, top + 4))
    return weighted


cdef void write_weighted(
    Rows X, const double *whitening, const double *diagonal, Bands B, const double[:, ::1] transform,
    const int64_t[::1] starts, Rows Z, double *coordinates, Rows out,
) noexcept nogil:
    cdef Py_ssize_t k, j, top, height
    cdef double *x
    cdef double *y
    cdef double *z
    B.add_projections(X, whitening, 0, Z.values)
    for k in range(X.count):
        x, y, z = X.values + k * X.stride, out.values + k * out.stride, Z.values + k * Z.stride
        for j in range(starts.shape[0] - 1):
            top, height = starts[j], starts[j + 1] - starts[j]
            row_times(z + top, &transform[top, 0], height, transform.shape[1], coordinates)
            times_column(&transform[top, 0], height, transform.shape[1], coordinates, z + top)
        B.write_spline(z, y)
        for j in range(X.length):
            y[j] = (y[j] + diagonal[j] * x[j] * whitening[j]) * whitening[j]
