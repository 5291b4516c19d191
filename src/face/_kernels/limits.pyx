"""The sums behind the limits of `diagnose`; `_fitting/limits.py` explains them.

They are over at most a few hundred curves, for which NumPy would spend longer on starting than on adding.
"""

import numpy as np

from libc.math cimport exp, hypot, log, pow, sqrt

cdef double RIDGE = 1e-9  # of a spline's own information; the grid may not tell all the splines apart
cdef double MOST_LEVERAGE = 0.8
# Regression would have 2. Components are also picked for their size, which takes a little more.
cdef double POWER = 2.5
cdef double LEAST_SQUARE = 1e-4  # of the noise; less is rounding error, in curves that have no noise
cdef double ERRORS = 2.5  # standard errors


def stand_in_squares(
    const double[:, ::1] gram,  # IN (c, width), the band of B'PB
    const double[:, ::1] projections,  # IN (n, c), B'P of each curve less the mean
    const double[:, ::1] fitted,  # IN (n, c), the coefficients of its prediction less the mean
    const double[::1] shares,  # IN (n,), of the points that each curve has
    double noise,  # of a point outside the splines, as a mean over the curves
    double n_outside,  # degrees of freedom
):
    """Each residual's sum of squares: exact inside the splines, and outside them a likely one.

    That follows the roughness of the curve's coordinates, as far as it varies by more than chance.
    """
    cdef Py_ssize_t size = gram.shape[0], width = gram.shape[1], n = projections.shape[0], a, b, k, i
    cdef double factor, bend, real, slope, mean = 0, variance = 1e-300, covariance = 0
    work = np.zeros((size + 2, n))
    cdef double[:, ::1] x = work, U = np.array(gram), across = fitted.T.copy()
    cdef double *inside = &x[size, 0]
    cdef double *rough = &x[size + 1, 0]
    with nogil:
        for a in range(size):  # row a of the Cholesky factor, and then orthonormal coordinate a
            U[a, 0] += RIDGE * gram[a, 0] + 1e-300
            for i in range(n):
                x[a, i] = projections[i, a]
            for b in range(max(a - width + 1, 0), min(a + width, size)):
                factor = gram[b, a - b] if b < a else gram[a, b - a]
                for i in range(n):
                    x[a, i] -= factor * across[b, i]
            for b in range(max(a - width + 1, 0), a):
                factor = U[b, a - b]
                for k in range(width - (a - b)):
                    U[a, k] -= factor * U[b, a - b + k]
                for i in range(n):
                    x[a, i] -= factor * x[b, i]
            factor = 1 / sqrt(U[a, 0]) if gram[a, 0] > 0 and U[a, 0] > 0 else 0
            for k in range(width):
                U[a, k] *= factor
            for i in range(n):
                x[a, i] *= factor
                inside[i] += x[a, i] * x[a, i]
            for i in range(n if a > 1 else 0):
                bend = x[a, i] - 2 * x[a - 1, i] + x[a - 2, i]
                rough[i] += bend * bend

        for i in range(n):
            rough[i] /= shares[i]
            mean += rough[i] / n
        for i in range(n):
            rough[i] = rough[i] / mean - 1 if mean > 0 else 0
            variance += rough[i] * rough[i] / n
            covariance += rough[i] * inside[i] / shares[i] / n
        # Second differences of white noise are worth about half as many independent values.
        real = max(1 - 4.0 / size * (1 + ERRORS * sqrt(2.0 / n)) / variance, 0)
        # The factor that adds just the variance of white noise outside the splines, given the sums inside.
        slope = covariance / variance / (noise * n_outside + 1e-300)
        factor = hypot(slope, sqrt(2 / max(n_outside, 1) / variance)) - slope
        factor = min(max(sqrt(real), factor), 1)
        for i in range(n):
            inside[i] += noise * n_outside * shares[i] * (1 + factor * rough[i])
    return work[size]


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
        levels[i] = max(squares[i] / dof / median**3, LEAST_SQUARE)
        total += log(levels[i]) / n
        mean_dof += dof / n
    signal = min(max(dropped / exp(total), 1 - exp(-total)), 1)
    for i in range(n):
        leverage = min((1 + distances[i]) / n_curves, MOST_LEVERAGE)
        growth = signal / pow(1 - leverage, POWER) + (1 - signal) / (1 - followed * leverage) ** 2
        levels[i] = log(levels[i] * growth)
    return found, mean_dof
