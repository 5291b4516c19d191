"""The sums behind the limits of `diagnose`; `_fitting/limits.py` explains them.

They are over at most a few hundred curves, for which NumPy would spend longer on starting than on adding.
"""

import numpy as np

from cython cimport floating
from libc.math cimport exp, hypot, log, sqrt
from libc.stdint cimport int64_t

from .dot cimport dot


cdef extern from "eliminate.h" nogil:
    enum: GROUP "FACE_GROUP"
    void eliminate "face_eliminate"(
        double *x, Py_ssize_t step, const double *factors, Py_ssize_t factor_step, Py_ssize_t width
    )

cdef double RIDGE = 1e-9  # of a spline's own information; the grid may not tell all the splines apart
cdef double MOST_LEVERAGE = 0.8
cdef double LEAST_SQUARE = 1e-4  # of the noise; less is rounding error, in curves that have no noise
cdef double ERRORS = 2.5  # standard errors


def stand_in_squares(
    const double[:, ::1] gram,  # IN (c, width), the band of B'PB
    const double[:, ::1] projections,  # IN (n, c), B'P of each curve
    const double[::1] offset,  # IN (c,), which makes those about the mean
    const double[:, ::1] fitted,  # IN (n, c), the coefficients of each prediction less the mean
    const double[::1] counts,  # IN (n,), of each curve's values
    double n_points,
    double n_outside,  # the degrees of freedom of a complete curve that lie outside the splines
    double noise,  # their mean square, over all curves
):
    """Each residual's sum of squares: exact inside the splines, and outside them a likely one.

    That follows the roughness of the curve's coordinates, as far as it varies by more than chance.
    """
    cdef Py_ssize_t size = gram.shape[0], n = projections.shape[0], n_seen = 0, i
    cdef double factor, real, slope, mean = 0, variance = 1e-300, covariance = 0
    sums = coordinate_sums(gram, projections, offset, fitted)
    cdef double[:, ::1] both = sums
    cdef double *inside = &both[0, 0]
    cdef double *rough = &both[1, 0]
    for i in range(n):
        n_seen += counts[i] > 0
        rough[i] /= max(counts[i], 1)
        mean += rough[i]
    for i in range(n):
        rough[i] = rough[i] * n_seen / mean - 1 if mean > 0 and counts[i] > 0 else 0
        variance += rough[i] * rough[i] / max(n_seen, 1)
        covariance += rough[i] * inside[i] * n_points / max(counts[i], 1) / max(n_seen, 1)

    # Second differences of white noise are worth about half as many independent values.
    real = max(1 - 4.0 / size * (1 + ERRORS * sqrt(2.0 / max(n_seen, 1))) / variance, 0)
    # The factor that adds just the variance of white noise outside the splines, given the sums inside.
    slope = covariance / variance / max(noise * n_outside, 1e-150)
    factor = hypot(slope, sqrt(2 / max(n_outside, 1) / variance)) - slope
    factor = min(max(sqrt(real), factor), 1)
    for i in range(n):
        inside[i] += noise * n_outside * counts[i] / n_points * (1 + factor * rough[i])
    return sums[0, :n]


cdef coordinate_sums(
    const double[:, ::1] gram, const double[:, ::1] projections, const double[::1] offset,
    const double[:, ::1] fitted,
):
    """The sums of squares of each residual's orthonormal coordinates, and of their second differences."""
    cdef Py_ssize_t size = gram.shape[0], width = gram.shape[1], n = projections.shape[0], top = 0, a, k, i
    cdef double bend
    sums = np.zeros((2, n + GROUP))
    # U and X have rows of zeros before them, so that no loop has to test for the start.
    cdef double[:, ::1] out = sums, work = np.zeros((size + width + 2, 2 * width + GROUP + 1))
    cdef double *U = &work[0, 0] + width * width
    cdef double *X = U + size * width + (width + 2) * GROUP
    cdef double *diagonals = X + size * GROUP
    cdef double *residual = diagonals + size * width
    cdef const double *row
    with nogil:
        factorise(gram, U)
        for k in range(width):
            for a in range(size):
                diagonals[k * size + a] = gram[a, k]
        while top < n:
            for i in range(min(<Py_ssize_t>GROUP, n - top)):
                row = &fitted[top + i, 0]
                for a in range(size):
                    residual[a] = projections[top + i, a] + offset[a] - diagonals[a] * row[a]
                for k in range(1, width):
                    for a in range(size - k):
                        residual[a] -= diagonals[k * size + a] * row[a + k]
                    for a in range(size - k):
                        residual[a + k] -= diagonals[k * size + a] * row[a]
                for a in range(size):
                    X[a * GROUP + i] = residual[a]
            for a in range(size):
                eliminate(X + a * GROUP, -GROUP, U + a * width, 1 - width, width)
                for i in range(GROUP):
                    out[0, top + i] += X[a * GROUP + i] * X[a * GROUP + i]
                for i in range(GROUP if a > 1 else 0):
                    bend = X[a * GROUP + i] - 2 * X[(a - 1) * GROUP + i] + X[(a - 2) * GROUP + i]
                    out[1, top + i] += bend * bend
            top += GROUP
    return sums


cdef void factorise(const double[:, ::1] gram, double *U) noexcept nogil:
    """Rows of the Cholesky factor, with the diagonal inverted; zeros for a spline that no point sees."""
    cdef Py_ssize_t width = gram.shape[1], a, k, above
    cdef double pivot
    for a in range(gram.shape[0]):
        for k in range(width):
            U[a * width + k] = gram[a, k] * (1 if k else 1 + RIDGE)
            for above in range(1, width - k):
                U[a * width + k] -= U[(a - above) * width + above] * U[(a - above) * width + above + k]
        pivot = 1 / sqrt(U[a * width]) if U[a * width] > 0 else 0
        U[a * width] = pivot
        for k in range(1, width):
            U[a * width + k] *= pivot


def residual_squares(
    const double[::1] squares,  # IN (n,), of each centred curve
    const double[:, :] products,  # IN (at least N, n), of each function with each curve
    const double[:, ::1] inner,  # IN (at least N, at least N), of the functions with one another
    const double[:, ::1] scores,  # IN (n, N)
    const int64_t[::1] rows,
    double unit,
):
    """Each curve's sum of squares that its scores times the functions leave, over the `unit`."""
    cdef Py_ssize_t count = scores.shape[1], place, i, k
    cdef double left
    found = np.empty(rows.shape[0])
    cdef double[::1] out = found
    with nogil:
        for place in range(rows.shape[0]):
            i = rows[place]
            left = squares[i]
            for k in range(count):
                left += scores[i, k] * (dot(&inner[k, 0], &scores[i, 0], count) - 2 * products[k, i])
            out[place] = left / unit
    return found


def as_if_new(
    const double[::1] squares,  # IN (n,), each residual's sum of squares over the noise's variance
    const double[::1] counts,  # IN (n,), of its values
    const double[::1] distances,  # IN (n,), squared, of the curve's scores
    double n_scores,
    double n_curves,
    double dropped,  # the mean square of the components that were left out, over the noise's
    double followed,  # the share of the noise that the loadings can follow
):
    """The logarithm of the noise level that each residual would show, had its curve been left out of the fit.

    Leverage h leaves about (1 - h)² of the signal in a residual, and more of its noise. Also gives the
    curves' mean degrees of freedom.
    """
    cdef Py_ssize_t n = squares.shape[0], i
    cdef double dof, median, signal, leverage, growth, total = 0, mean_dof = 0
    found = np.empty(n)
    cdef double[::1] levels = found
    for i in range(n):
        dof = counts[i] * counts[i] / (counts[i] + n_scores)
        median = 1 - 2 / (9 * max(dof, 0.5))
        levels[i] = max(squares[i] / dof / (median * median * median), LEAST_SQUARE)
        total += log(levels[i]) / n
        mean_dof += dof / n
    signal = min(max(dropped / exp(total), 1 - exp(-total)), 1)
    for i in range(n):
        leverage = min((1 + distances[i]) / n_curves, MOST_LEVERAGE)
        # Regression would have the square. Components are also picked for their size, which takes more.
        growth = signal / ((1 - leverage) ** 2 * sqrt(1 - leverage))
        growth += (1 - signal) / (1 - followed * leverage) ** 2
        levels[i] = log(levels[i] * growth)
    return found, mean_dof


def observed_squares(
    const floating[:, :] Y,  # IN (n, J)
    const double[::1] mean,  # IN (J,)
    const double[:, ::1] predicted,  # IN (n, J), about the mean
    const double[::1] weights,  # IN (J,)
):
    """For each curve, the weighted sum of its squared residuals; and below, how many have any weight."""
    cdef Py_ssize_t i, j, count
    cdef double residual, squares
    both = np.empty((2, Y.shape[0]))
    cdef double[:, ::1] out = both
    with nogil:
        for i in range(Y.shape[0]):
            squares, count = 0, 0
            for j in range(Y.shape[1]):
                residual = Y[i, j] - mean[j] - predicted[i, j]
                if residual == residual and weights[j] > 0:
                    squares += weights[j] * residual * residual
                    count += 1
            out[0, i], out[1, i] = squares, count
    return both
