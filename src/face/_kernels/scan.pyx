"""Choice of λ by pooled generalised cross-validation (the paper's Proposition 2).

With u_k = λ s_k / (1 + λ s_k), the share of coordinate k that the smoother removes,

    PGCV(λ) ∝ (residual + Σ energy_k u_k²) / (J - α Σ (1 - u_k))².

A scan of log λ finds the best valley, and a root of the derivative finds its floor: the root is exact
to rounding, where comparing values of PGCV would give half the digits. A space keeps the scan's table.
"""

import numpy as np

from cython cimport final
from cython.parallel cimport prange
from libc.math cimport INFINITY, NAN, exp, fabs, log

from .dot cimport dot

cdef double STEP = 0.5  # in log λ; each u_k takes about four units to go from 0.1 to 0.9
cdef double REACH = 1e6  # the scan ends where every u_k is within 1 / REACH of its limit


cdef struct Criterion:
    const double *s
    const double *energy
    Py_ssize_t size
    double residual, alpha
    double spare  # J - α size, so that the slack is a sum and does not cancel near interpolation


@final
cdef class Scan:
    """The u_k² at each step of log λ, for a penalty's spectrum `s` that rises. With no penalty, λ is 0."""

    def __init__(self, const double[::1] s):
        cdef Py_ssize_t size = s.shape[0], g, k = 0
        self.s = s
        if s[size - 1] <= 0:
            return
        while s[k] <= 0:
            k += 1
        self.low = -log(REACH * s[size - 1])
        cdef Py_ssize_t steps = <Py_ssize_t>((log(REACH / s[k]) - self.low) / STEP) + 2
        self.table = np.empty((steps, size))
        self.removed = np.zeros(steps)
        cdef double scale, u
        for g in range(steps):
            scale = exp(-(self.low + g * STEP))
            for k in range(size):
                u = s[k] / (scale + s[k])
                self.table[g, k] = u * u
                self.removed[g] += u

    def choose(
        self,
        const double[:, ::1] energy,  # IN (n, c)
        const double[::1] residual,  # IN (n,)
        double n_points,
        double alpha,
        int n_threads,
    ):
        """The best λ for each row of `energy`, or NaN where α tr(S) < J cannot be met."""
        cdef Py_ssize_t i
        chosen = np.empty(energy.shape[0])
        cdef double[::1] out = chosen
        for i in prange(energy.shape[0], nogil=True, num_threads=n_threads, schedule="static"):
            out[i] = self.minimise(&energy[i, 0], residual[i], n_points, alpha)
        return chosen

    def choose_one(self, const double[::1] energy, double residual, double n_points, double alpha):
        """The best λ for a single row of energies, or NaN where α tr(S) < J cannot be met."""
        return self.minimise(&energy[0], residual, n_points, alpha)

    def shrinkage(self, double smoothing):
        """Each 1 - u_k."""
        cdef Py_ssize_t k
        kept = np.empty(self.s.shape[0])
        cdef double[::1] out = kept
        for k in range(out.shape[0]):
            out[k] = 1 / (1 + smoothing * self.s[k])
        return kept

    def lost(self, const double[::1] energy, double smoothing):
        """How much less the sum of the energy is after smoothing."""
        cdef double lost = 0
        cdef Py_ssize_t k
        for k in range(energy.shape[0]):
            lost += energy[k] * (1 - 1 / (1 + smoothing * self.s[k]) ** 2)
        return lost

    cdef double minimise(
        self, const double *energy, double residual, double n_points, double alpha
    ) noexcept nogil:
        cdef Py_ssize_t size = self.s.shape[0]
        if self.s[size - 1] <= 0:
            return 0
        residual = max(residual, 0) if n_points > size else 0  # or it is all rounding error
        return search(
            Criterion(&self.s[0], energy, size, residual, alpha, n_points - alpha * size),
            self.table, self.removed, self.low,
        )


cdef double search(Criterion c, double[:, ::1] table, double[::1] removed, double low) noexcept nogil:
    cdef Py_ssize_t g, best = -1
    cdef double value, slack, lowest = INFINITY
    for g in range(removed.shape[0]):
        slack = c.spare + c.alpha * removed[g]
        if slack > 0:
            value = (c.residual + dot(c.energy, &table[g, 0], c.size)) / (slack * slack)
            if value < lowest:
                best, lowest = g, value
    if best < 0:
        return NAN

    cdef double a = low + best * STEP, slope_a = slope(c, a)
    cdef Py_ssize_t neighbour = best + 1 if slope_a < 0 else best - 1
    if not 0 <= neighbour < removed.shape[0]:
        return exp(a)
    cdef double b = low + neighbour * STEP, slope_b = slope(c, b), x, slope_x
    if (slope_a < 0) == (slope_b < 0):
        return exp(a)
    for _ in range(60):  # regula falsi, Illinois variant
        x = b - (b - a) * (slope_b / (slope_b - slope_a))
        if fabs(x - b) < 1e-12:
            break
        slope_x = slope(c, x)
        if (slope_x < 0) == (slope_b < 0):
            slope_a /= 2
        else:
            a, slope_a = b, slope_b
        b, slope_b = x, slope_x
    return exp(x)


cdef double slope(Criterion c, double log_lambda) noexcept nogil:
    """A positive multiple of d PGCV / d log λ; negative also where the slack has run out."""
    cdef double scale = exp(-log_lambda), misfit = c.residual, growth = 0, removed = 0, rate = 0, u, du
    cdef Py_ssize_t k
    for k in range(c.size):
        u = c.s[k] / (scale + c.s[k])
        du = u * (1 - u)
        misfit += c.energy[k] * u * u
        growth += c.energy[k] * u * du
        removed += u
        rate += du
    return growth * (c.spare + c.alpha * removed) - misfit * c.alpha * rate
