"""The top of the spectrum of E'E, where E has independent entries of variance a_i b_j.

The spectrum ends at the least of m x y, where Σ a / (x - a) = Σ b / (y - b) = m. For even noise that is
Marchenko and Pastur's (√I + √J)². The sums run over a histogram of the variances, so they cost the same
however many there are.
"""

import numpy as np

from libc.math cimport INFINITY, cbrt, sqrt

cdef enum:
    BINS = 64
    NEWTON_STEPS = 4  # from the last root, which lies near and on the side from which they converge

cdef double STEP = 0.8  # between the values of m that are tried; the function is flat at its least


cdef struct Histogram:
    int size
    double top, total, root
    double variances[BINS + 1]
    double counts[BINS + 1]


def noise_limits(
    const double[::1] by_curve,  # IN (any,), a
    const double[::1] by_point,  # IN (J,), b
    Py_ssize_t count,
    double margin,
    double repeats,  # how many curves each a stands for
):
    """The edge plus a `margin` on the scale of Tracy and Widom's law, less 0, 1, ... components.

    Each component takes one of the curves' degrees of freedom, up to half of the shorter side.
    """
    cdef Histogram a, b
    cdef Py_ssize_t k
    cdef double edge = INFINITY, lower, m, rows, columns, n_curves = repeats * by_curve.shape[0]
    cdef double most = min(n_curves, by_point.shape[0]) / 2
    limits = np.empty(count)
    cdef double[::1] out = limits
    with nogil:
        tally(by_curve, repeats, &a)
        tally(by_point, 1, &b)
        rows, columns = sqrt(a.total), sqrt(b.total)
        m = rows * columns
        while (lower := m * solve(&a, m) * solve(&b, m)) < edge * (1 - 1e-6):
            edge = lower
            m *= STEP
        edge = (sqrt(edge) + margin * cbrt(1 / rows + 1 / columns)) / (rows + columns)
        for k in range(count):
            out[k] = a.top * b.top * (edge * (rows * sqrt(1 - min(k, most) / n_curves) + columns)) ** 2
    return limits


cdef void tally(const double[::1] variances, double repeats, Histogram *out) noexcept nogil:
    """Each bin keeps the sum and the sum of squares of its shares. The largest share has a bin of its own."""
    cdef double sums[BINS + 1]
    cdef double squares[BINS + 1]
    cdef double top = 1e-300, scale, share
    cdef Py_ssize_t j
    cdef int k
    for j in range(variances.shape[0]):
        top = max(top, variances[j])
    for k in range(BINS + 1):
        sums[k] = squares[k] = 0
    scale = 1 / top
    for j in range(variances.shape[0]):
        share = variances[j] * scale
        if share > 0:
            k = min(<int>(share * BINS), BINS - 1)
            sums[k] += share
            squares[k] += share * share
    k = BINS - 1
    sums[k], squares[k], sums[BINS], squares[BINS] = sums[k] - 1, squares[k] - 1, 1, 1
    out.size, out.top, out.total, out.root = 0, top, 0, 1
    for k in range(BINS + 1):
        if squares[k] > 1e-9:
            out.variances[out.size] = min(squares[k] / sums[k], 1)
            out.counts[out.size] = repeats * sums[k] / out.variances[out.size]
            out.total += repeats * sums[k]
            out.size += 1


cdef double solve(Histogram *h, double m) noexcept nogil:
    """The x > 1 at which Σ v / (x - v) = m, by Newton's method on the nearly straight reciprocal."""
    cdef double x = max(h.root, 1 + 1 / m), value, slope, inverse
    cdef int k
    for _ in range(NEWTON_STEPS):
        value = slope = 0
        for k in range(h.size):
            inverse = 1 / (x - h.variances[k])
            value += h.counts[k] * h.variances[k] * inverse
            slope += h.counts[k] * h.variances[k] * inverse * inverse
        x += value / slope * (value / m - 1)
    h.root = x
    return x
