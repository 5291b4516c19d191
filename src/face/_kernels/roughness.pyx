"""The noise in what some components leave of the curves; `_fitting/adaptive/noise.py` explains the method.

X holds the centred curves, w their weights, and U orthonormal scores, so the loadings are L = U diag(√w) X.
With D for second differences, the residuals' sums follow from those of X with no further read:

    at point j     (Σ_i w_i (DX)_ij² - Σ_k (DL)_kj²) / (1 - the share of the noise that the scores absorbed),
    for curve i    (Σ_j v_j (DX)_ij² - u_i' (DL) diag(v) (DL)' u_i / w_i) / (1 - h_i).

A curve of leverage h has put its noise into the loadings, so the second is on average (1 + h) times its own
noise less h times the others'. It is solved for the curve's own.

The scores were fitted to these same values, so each has absorbed the noise along its own loading. If b is an
earlier estimate of the noise, the share is Σ_k (DL)_kj² / (6 b_j Σ_m L_km² / b_m). The plain squares follow
the same rule as those of the second differences.
"""

import numpy as np

from libc.math cimport exp, log, sqrt
from libc.stdint cimport int32_t

from .dot cimport dot, total
from .rows_loops cimport (
    PADDING, Rows, add_gram, aligned, rows_of, some_columns, write_column_squares, write_combined,
    write_overlaps,
)

cdef enum:
    PANEL = 248  # points or curves, whose terms stay in cache

cdef double SECOND_DIFFERENCE = 6  # its variance, over that of white noise


def weights_of_points(const double[::1] squares, is_inner):
    """The weights v: one over the larger of the squares and their mean, or 0 where D is not defined."""
    cdef Py_ssize_t n = squares.shape[0], j
    cdef const unsigned char[::1] flags = is_inner.view(np.uint8)
    cdef double mean = total(&squares[0], n) / n
    weights = np.empty(n)
    cdef double[::1] out = weights
    with nogil:
        for j in range(n):
            out[j] = max(squares[j], mean)
        for j in range(n):
            out[j] = flags[j] / out[j]
    return weights


def recentre(
    const double[::1] step,  # IN (J,), the weighted mean of X
    const double[::1] point_weights,  # IN (J,), v
    const int32_t[:, ::1] stencil,  # IN (3, J) as in `thin.h`, or None for consecutive points
    double[:, :] point_sums,  # IN and OUT (2, J): the sums of X², and of (DX)², with adjacent points
    double[::1] curve_sums,  # IN and OUT (n,): the sums of (DX)²
):
    """Take the mean's squares from the sums. That is exact for points, and right on average for curves."""
    cdef Py_ssize_t n_points = step.shape[0], panel, start, length, i, j
    cdef double bends[PANEL]
    cdef double of_step = 0
    with nogil:
        for panel in range((n_points + PANEL - 1) // PANEL):
            start, length = panel * PANEL, min(n_points - panel * PANEL, PANEL)
            write_bends(&step[0], stencil, n_points, start, length, bends)
            for j in range(length):
                bends[j] *= bends[j]
                (&point_sums[0, start])[j] -= step[start + j] * step[start + j]
                (&point_sums[1, start])[j] -= bends[j]
            of_step += dot(bends, &point_weights[start], length)
        for i in range(curve_sums.shape[0]):
            curve_sums[i] -= of_step


def without_components(
    const double[:, ::1] scores,  # IN (k, n), U
    const double[:, :] loadings,  # IN (k, J), with adjacent points
    const double[::1] weights,  # IN (n,), w
    const double[::1] point_weights,  # IN (J,), v
    const int32_t[:, ::1] stencil,  # IN (3, J) as in `thin.h`, or None for consecutive points
    int n_means,
    double least_left,  # of a curve's noise
    double most_absorbed,  # of a point's noise
    const double[::1] point_noise,  # IN (J,), b, or None if k is 0
    const double[:, :] point_sums,  # IN (2, J): the sums of X², and of (DX)²
    const double[::1] curve_sums,  # IN (n,): the sums of (DX)²
):
    """One less each curve's leverage, at least `least_left`; and the residuals' two kinds of sums."""
    cdef Py_ssize_t rank = scores.shape[0], n = weights.shape[0], n_points = point_weights.shape[0]
    cdef Py_ssize_t size = rank + PADDING, panel, start, length, i, j, k
    by_curve, by_point = np.empty((2, n)), np.empty((2, n_points))
    cdef double[:, ::1] curves = by_curve, points = by_point, work = np.empty((size + 2, PANEL + size))
    cdef Rows U = rows_of(scores), L = rows_of(loadings), X = Rows(aligned(&work[0, 0]), rank, PANEL, PANEL)
    cdef Rows products = Rows(X.values + rank * PANEL, rank, rank, size)
    cdef double *units = products.values + size * size
    cdef double *left = &curves[0, 0]
    cdef double level
    with nogil:
        for k in range(size * size):
            products.values[k] = 0
        for j in range(n_points if rank else 0):
            points[0, j] = 1 / point_noise[j]
        write_overlaps(L, L, &points[0, 0], units, units)
        for k in range(rank):
            units[k] = 1 / (units[k] + 1e-300)

        for panel in range((n_points + PANEL - 1) // PANEL):
            start, length = panel * PANEL, min(n_points - panel * PANEL, PANEL)
            X.length = length
            for k in range(2):
                for j in range(start, start + length):
                    points[k, j] = max(point_sums[k, j], 0)
            if not rank:
                continue
            for k in range(rank):
                write_bends(&loadings[k, 0], stencil, n_points, start, length, X.values + k * PANEL)
            add_gram(X, &point_weights[start], products)
            take_out(some_columns(L, start, start + length), units, 1, &point_noise[start], most_absorbed,
                     &points[0, start])
            take_out(X, units, 1 / SECOND_DIFFERENCE, &point_noise[start], most_absorbed, &points[1, start])

        for k in range(rank):
            for j in range(k):
                products.values[j * size + k] = products.values[k * size + j]
        write_column_squares(U, units, left, &curves[1, 0])
        for i in range(n):
            left[i], curves[1, i] = max(1 - n_means * weights[i] - left[i], least_left), 0
        for panel in range((n + PANEL - 1) // PANEL if rank else 0):
            start, X.length = panel * PANEL, min(n - panel * PANEL, PANEL)
            write_combined(products, some_columns(U, start, start + X.length), X)
            for k in range(rank):
                for i in range(X.length):
                    curves[1, start + i] += X.values[k * PANEL + i] * scores[k, start + i]
        for i in range(n):
            curves[1, i] = (curve_sums[i] - curves[1, i] / weights[i]) / left[i]
        level = dot(&weights[0], &curves[1, 0], n)
        for i in range(n):
            curves[1, i] = (curves[1, i] + (1 - left[i]) * level) / (2 - left[i])
    return by_curve[0], by_point, by_curve[1]


cdef inline void write_bends(
    const double *x, const int32_t[:, ::1] stencil, Py_ssize_t n, Py_ssize_t start, Py_ssize_t length,
    double *out,
) noexcept nogil:
    cdef Py_ssize_t j
    if stencil is not None:
        for j in range(start, start + length):
            out[j - start] = x[j + stencil[0, j]] + x[j + stencil[1, j]] - 2 * x[j]
        return
    out[0] = out[length - 1] = 0
    for j in range(max(start, 1), min(start + length, n - 1)):
        out[j - start] = x[j - 1] + x[j + 1] - 2 * x[j]


cdef void take_out(
    Rows X, const double *units, double scale, const double *noise, double most_absorbed, double *sums
) noexcept nogil:
    """Subtract the squares of a panel from the sums, and put back the noise that those had absorbed."""
    cdef double squares[PANEL]
    cdef double absorbed[PANEL]
    cdef Py_ssize_t j
    write_column_squares(X, units, squares, absorbed)
    for j in range(X.length):
        squares[j] = max(sums[j] - squares[j], 0)
        absorbed[j] = min(scale * absorbed[j], most_absorbed * noise[j])
    for j in range(X.length):
        sums[j] = squares[j] * (noise[j] / (noise[j] - absorbed[j]))


def effective_count(const double[::1] weights, const double[::1] values):
    """(Σ t)² / Σ t² for the terms t = weights times values: how many equal terms they are worth, or 0."""
    cdef Py_ssize_t j
    cdef double whole = dot(&weights[0], &values[0], weights.shape[0]), squares = 0, scale
    if not whole > 0:
        return 0.0
    scale = 1 / whole
    for j in range(weights.shape[0]):
        squares += (weights[j] * values[j] * scale) ** 2
    return 1 / squares


def shrunk_factors(
    const double[::1] levels,  # IN (n,), each curve's estimate of its noise
    const double[::1] raw,  # IN (n,), the same before any signal was taken out
    const double[::1] weights,  # IN (n,), which sum to 1
    double chance,  # the variance of a level's logarithm if no signal was taken out
    double doubt,  # times that; the spread of the logarithms must be larger to count
    double errors,  # standard errors; a logarithm that is further out has a spread of its own
    double least,  # of the mean level
    double most,  # times their geometric mean; a larger factor counts for no more in their mean, which is 1
):
    """Factors whose logarithms have the spread of the levels' logarithms, less what chance gives."""
    cdef Py_ssize_t n = levels.shape[0], i
    cdef double level = dot(&weights[0], &levels[0], n), centre = 0, spread = 0, mean = 0, own, real
    factors = np.empty(n)
    cdef double[::1] out = factors
    with nogil:
        for i in range(n):
            out[i] = log(max(levels[i] / level, least)) if level > 0 else 0
            centre += weights[i] * out[i]
        for i in range(n):
            out[i] -= centre
            spread += weights[i] * (out[i] * out[i] - doubt * error_of(levels[i], raw[i], level, chance))
        for i in range(n):
            own = error_of(levels[i], raw[i], level, chance)
            real = max(spread, out[i] * out[i] / (errors * errors) - own)
            out[i] = exp(out[i] * sqrt(real / (real + own))) if real > 0 else 1
            mean += weights[i] * min(out[i], most)
        for i in range(n):
            out[i] /= mean
    return factors


cdef inline double error_of(double own, double raw, double level, double chance) noexcept nogil:
    """The product of a curve's noise with the rough signal that was taken out adds to the error."""
    return chance * (1 + 2 * max(raw - own, 0) / level) if level > 0 else chance


def to_variances(
    double[:, ::1] point_sums,  # IN and OUT (2, J): the residuals' sums of squares, and of second differences
    const double[::1] weights,  # IN (n,), w
    const double[::1] factors,  # IN (n,), of each curve's noise
    const double[::1] left,  # IN (n,), one less each curve's leverage
):
    """Scale both sums to the variance of a usual curve's value, and return their degrees of freedom."""
    cdef Py_ssize_t i, j
    cdef double whole = 0, squares = 0, term
    with nogil:
        for i in range(weights.shape[0]):
            term = weights[i] * factors[i]
            whole += term * left[i]
            squares += term * term * left[i]
        term = 1 / whole
        for j in range(point_sums.shape[1]):
            point_sums[0, j] *= term
            point_sums[1, j] *= term / SECOND_DIFFERENCE
    return whole * whole / squares


def mean_roughness(const double[:, ::1] rows, Py_ssize_t lag):
    """The mean squared second difference of points that are `lag` apart, without NaN; 0 if there is none."""
    cdef Py_ssize_t n = rows.shape[1] - 2 * lag, k, j, panel, length
    cdef double bends[PANEL]
    cdef double held = 0, count = 0, squares
    cdef const double *x
    with nogil:
        for k in range(rows.shape[0]):
            for panel in range((n + PANEL - 1) // PANEL):
                x, length = &rows[k, panel * PANEL], min(n - panel * PANEL, PANEL)
                for j in range(length):
                    bends[j] = x[j] + x[j + 2 * lag] - 2 * x[j + lag]
                squares = dot(bends, bends, length)
                if squares == squares:
                    held, count = held + squares, count + length
                    continue
                for j in range(length):
                    if bends[j] == bends[j]:
                        held, count = held + bends[j] * bends[j], count + 1
    return held / max(count, 1)
