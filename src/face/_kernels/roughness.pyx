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
from scipy.linalg.cython_blas cimport dsymm, dsyrk

from .dot cimport dot

cdef enum:
    PANEL = 256  # points or curves, whose terms stay in cache


def without_components(
    const double[:, ::1] scores,  # IN (k, n), U
    const double[:, :] loadings,  # IN (k, J), with adjacent points
    const double[::1] weights,  # IN (n,), w
    const double[::1] point_weights,  # IN (J,), v
    const int32_t[:, ::1] stencil,  # IN (3, J) as in `thin.h`, or None for consecutive points
    bint center,
    double least_left,  # of a curve's noise
    double most_absorbed,  # of a point's noise
    const double[::1] point_noise,  # IN (J,), b, or None if k is 0
    const double[:, :] point_sums,  # IN (2, J): the sums of X², and of (DX)²
    const double[::1] curve_sums,  # IN (n,): the sums of (DX)²
):
    """One less each curve's leverage, at least `least_left`; and the residuals' two kinds of sums."""
    cdef int rank = scores.shape[0], width = PANEL, length
    cdef Py_ssize_t n = weights.shape[0], n_points = point_weights.shape[0], panel, start, i, j, k
    cdef double one = 1, zero = 0, level
    by_curve, by_point = np.empty((2, n)), np.empty((2, n_points))
    cdef double[:, ::1] curves = by_curve, points = by_point, work = np.zeros((rank + 2, PANEL + rank))
    cdef double *left = &curves[0, 0]
    cdef double *panel_rows = &work[0, 0]
    cdef double *scale = panel_rows + rank * PANEL
    cdef double *products = scale + PANEL
    cdef double *units = products + rank * rank
    cdef double *row
    cdef double absorbed[2][PANEL]
    cdef int n_curves = n
    with nogil:
        for i in range(n):
            left[i], curves[1, i] = 1 - center * weights[i], 0
        for k in range(rank):
            for i in range(n):
                left[i] -= scores[k, i] * scores[k, i]
        for i in range(n):
            left[i] = max(left[i], least_left)

        for panel in range((n_points + PANEL - 1) // PANEL if rank else 0):
            start, length = panel * PANEL, min(n_points - panel * PANEL, PANEL)
            for j in range(length):
                scale[j] = 1 / point_noise[start + j]
            for k in range(rank):
                for j in range(length):
                    panel_rows[j] = (&loadings[k, start])[j] * scale[j]
                units[k] += dot(panel_rows, &loadings[k, start], length)
        for k in range(rank):
            units[k] = 1 / (units[k] + 1e-300)

        for panel in range((n_points + PANEL - 1) // PANEL):
            start, length = panel * PANEL, min(n_points - panel * PANEL, PANEL)
            for j in range(start, start + length):
                points[0, j], points[1, j] = point_sums[0, j], point_sums[1, j]
            for j in range(length if rank else 0):
                scale[j], absorbed[0][j], absorbed[1][j] = sqrt(point_weights[start + j]), 0, 0
            for k in range(rank):
                row = panel_rows + k * PANEL
                write_bends(&loadings[k, 0], stencil, n_points, start, length, row)
                subtract_squares(&points[0, start], absorbed[0], &loadings[k, start], units[k], length)
                subtract_squares(&points[1, start], absorbed[1], row, units[k] / 6, length)
                for j in range(length):
                    row[j] *= scale[j]
            if rank:
                dsyrk("U", "T", &rank, &length, &one, panel_rows, &width, &one, products, &rank)
            for k in range(2):
                row = &points[k, start]
                for j in range(length):
                    row[j] = max(row[j], 0)
                for j in range(length if rank else 0):
                    row[j] *= point_noise[start + j] / (
                        point_noise[start + j] - min(absorbed[k][j], most_absorbed * point_noise[start + j])
                    )

        for panel in range((n + PANEL - 1) // PANEL if rank else 0):
            start, length = panel * PANEL, min(n - panel * PANEL, PANEL)
            dsymm("R", "U", &length, &rank, &one, products, &rank, <double *>&scores[0, start], &n_curves,
                  &zero, panel_rows, &width)
            for k in range(rank):
                for i in range(length):
                    curves[1, start + i] += panel_rows[k * PANEL + i] * scores[k, start + i]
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


cdef inline void subtract_squares(
    double *sums, double *absorbed, const double *x, double unit, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        sums[j] -= x[j] * x[j]
        absorbed[j] += x[j] * x[j] * unit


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


def left_of_noise(const double[::1] weights, const double[::1] factors, const double[::1] left):
    """The weighted mean square that the components leave of noise with b = 1, and its degrees of freedom."""
    cdef Py_ssize_t i
    cdef double whole = 0, squares = 0, term
    for i in range(weights.shape[0]):
        term = weights[i] * factors[i]
        whole += term * left[i]
        squares += term * term * left[i]
    return whole, whole * whole / squares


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
