"""A Markov process along the grid, for what components leave; `_fitting/adaptive/rest.py` explains it.

The process is given by its variance v at each point, and its change v (1 - ρ), where ρ is the correlation of
neighbouring points. On splines, each coefficient over its deviation is r times the last plus an innovation.
"""

import numpy as np

from libc.math cimport sqrt

from .bridge cimport bridge_unknown
from .bspline cimport Bands
from .dot cimport dot
from .rows_loops cimport rows_of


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


def process(const double[::1] variance, double loss):
    """The process of this variance, whose correlation falls by the share `loss` with each step."""
    cdef Py_ssize_t j
    both = np.empty((2, variance.shape[0]))
    cdef double[:, ::1] out = both
    with nogil:
        for j in range(variance.shape[0]):
            out[0, j], out[1, j] = variance[j], loss * variance[j]
    return both


def beyond_chance(double[::1] excess, const double[::1] noise, double chance, double least, double factor):
    """Take the share `chance` of the noise from the excess, but leave the share `least`; then scale it."""
    cdef Py_ssize_t j
    with nogil:
        for j in range(excess.shape[0]):
            excess[j] = factor * max(excess[j] - chance * noise[j], least * noise[j])


def squared_frequency(const double[:, ::1] rows):
    """The sum of the rows' squared steps, over that of their squares."""
    cdef Py_ssize_t n = rows.shape[1], k, j
    cdef double steps = 0, squares = 1e-300
    with nogil:
        for k in range(rows.shape[0]):
            squares += dot(&rows[k, 0], &rows[k, 0], n)
            for j in range(1, n):
                steps += (rows[k, j] - rows[k, j - 1]) * (rows[k, j] - rows[k, j - 1])
    return steps / squares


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
    cdef double loss, correlation, innovation, inverse, last_inverse
    precision, remainder = np.zeros((size, width)), np.empty(size)
    cdef double[:, ::1] band = precision, local = np.zeros((2, size))
    cdef double[::1] finer = remainder
    cdef unsigned char[::1] is_seen = np.empty(size, np.uint8)
    with nogil:
        B.add_projections(rows_of(process), NULL, 0, &local[0, 0])
        for a in range(size):
            is_seen[a] = masses[a] >= least_mass
            inverse = 1 / (max(masses[a], least_mass) * noise)
            local[0, a], local[1, a] = local[0, a] * inverse, local[1, a] * inverse
        for k in range(2):
            bridge_unknown(&local[k, 0], &is_seen[0], size)
        # These two loops have no branch, so that their divisions take whole vectors.
        for a in range(size):
            finer[a] = min(finer_share * local[1, a] * (spacing - 1), local[0, a])
            local[0, a] = max(local[0, a] - finer[a], least_variance)
        for a in range(size):
            inverse = 1 / local[0, a]
            loss = max(local[1, a] * spacing * inverse, least_loss)
            local[1, a] = correlation = 1 / (1 + loss * (1 + loss))
            # A spline varies less than its coefficients: by half, if they are independent.
            local[0, a] = sqrt((1 + correlation) / 2 * inverse)
        band[0, 0] = local[0, 0] * local[0, 0]
        for a in range(1, size):
            inverse, last_inverse, correlation = local[0, a], local[0, a - 1], local[1, a]
            innovation = 1 / (1 - correlation * correlation)
            band[a, 0] = innovation * inverse * inverse
            band[a - 1, 0] += (innovation - 1) * last_inverse * last_inverse
            band[a - 1, 1] = -innovation * correlation * inverse * last_inverse
    return precision, remainder
