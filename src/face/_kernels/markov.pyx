"""A Markov process along the grid, for what components leave; `_fitting/adaptive/rest.py` explains it.

The process is given by its variance v at each point, and its change v (1 - ρ), where ρ is the correlation of
neighbouring points. On splines, each coefficient over its deviation is r times the last plus an innovation.
"""

import numpy as np

from libc.math cimport sqrt

from .bridge cimport bridge_unknown
from .bspline cimport Bands


def excess_shares(const double[::1] excess, const double[::1] noise):
    """The mean of the excess over the residuals' whole variance, and over the noise; each term within ±1."""
    cdef Py_ssize_t n = excess.shape[0], j
    cdef double of_whole = 0, of_noise = 0, share
    with nogil:
        for j in range(n):
            share = max(excess[j] / noise[j], -1)
            of_whole += share / (1 + max(share, 0))
            of_noise += min(share, 1)
    return of_whole / n, of_noise / n


def on_splines(
    Bands B,
    const double[::1] masses,  # IN (c,), B' times ones
    const double[:, ::1] process,  # IN (2, J), the variance and the change
    double noise,  # the unit of the results
    double least_mass,  # a spline that covers less follows its neighbours
    double spacing,  # the points for each spline
    double finer_share,  # of the change over a knot interval: the variance that is finer than the splines
    double least_variance,
    double least_loss,  # of correlation, from one coefficient to the next
    Py_ssize_t width,
):
    """The band of the coefficients' precision; and the coefficients of the variance that they cannot hold."""
    cdef Py_ssize_t size = B.size, a, k
    cdef double loss, correlation, innovation, inverse, last_inverse = 0
    precision, remainder = np.zeros((size, width)), np.empty(size)
    cdef double[:, ::1] band = precision, local = np.zeros((2, size))
    cdef double[::1] finer = remainder
    cdef unsigned char[::1] is_seen = np.empty(size, np.uint8)
    with nogil:
        for k in range(2):
            B.add_projection(&process[k, 0], 0, B.n_points, &local[k, 0])
            for a in range(size):
                is_seen[a] = masses[a] >= least_mass
                local[k, a] /= max(masses[a], least_mass) * noise
            bridge_unknown(&local[k, 0], &is_seen[0], size)
        for a in range(size):
            finer[a] = min(finer_share * local[1, a] * (spacing - 1), local[0, a])
            local[0, a] = max(local[0, a] - finer[a], least_variance)
            loss = max(local[1, a] * spacing / local[0, a], least_loss)
            correlation = 1 / (1 + loss * (1 + loss))
            # A spline varies less than its coefficients: by half, if they are independent.
            inverse = sqrt((1 + correlation) / (2 * local[0, a]))
            innovation = 1 / (1 - correlation * correlation) if a else 1
            band[a, 0] = innovation * inverse * inverse
            if a:
                band[a - 1, 0] += (innovation - 1) * last_inverse * last_inverse
                band[a - 1, 1] = -innovation * correlation * inverse * last_inverse
            last_inverse = inverse
    return precision, remainder
