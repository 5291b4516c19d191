"""The banded precision that comes nearest to a given spectrum, by Whittle's likelihood.

Coordinate j has the variance 1 + v_j in units of the noise, where 1 / v_j = Σ_k θ_k responses[j, k]. The
derivative of Σ_j log(1 + v_j) + spectrum_j / (1 + v_j) in θ_k is a difference of two positive sums, so
θ_k is multiplied by the root of their ratio. That keeps it positive; with the ratio itself it can oscillate.
"""

import numpy as np

from libc.math cimport sqrt

cdef enum:
    TERMS = 4
    STEPS = 200  # a fixed number, so that θ is a smooth function of the spectrum

cdef double LEAST = 1e-5  # the v_j to start from where there is no signal


def fit(
    const double[:, ::1] responses,  # IN (c, TERMS)
    const double[::1] spectrum,  # IN (c,), at least 1
    const double[::1] counts,  # IN (c,), how many coordinates each row stands for
):
    """θ. Each term starts as large as it can be without putting any 1 + v_j below spectrum_j."""
    cdef Py_ssize_t size = responses.shape[0], j, k
    cdef double expected[TERMS]
    cdef double found[TERMS]
    cdef double theta[TERMS]
    cdef double precision, share, if_fitted, as_found
    with nogil:
        for k in range(TERMS):
            share = 1e-300
            for j in range(size):
                share = max(share, responses[j, k] * (spectrum[j] - 1 + LEAST))
            theta[k] = 1 / share
        for _ in range(STEPS):
            for k in range(TERMS):
                expected[k] = found[k] = 1e-300
            for j in range(size):
                precision = 0
                for k in range(TERMS):
                    precision += theta[k] * responses[j, k]
                share = 1 / (1 + precision)  # of the signal in the coordinate's variance
                if_fitted = counts[j] * share / precision
                as_found = counts[j] * share * share * spectrum[j]
                for k in range(TERMS):
                    expected[k] += if_fitted * responses[j, k]
                    found[k] += as_found * responses[j, k]
            for k in range(TERMS):
                theta[k] *= sqrt(expected[k] / found[k])
    return np.array(theta)
