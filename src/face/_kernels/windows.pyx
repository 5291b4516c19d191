"""Moving means, and what is built on them: pooled variances, and the local shrinkage of smooth rows."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport cbrt, log, sqrt

from .bridge cimport bridge_unknown
from .dot cimport total
from .runtime cimport avx2  # no-cython-lint


cdef extern from "windows.h" nogil:
    ctypedef struct face_row:
        Py_ssize_t n
        const double *raw
        const double *precision
        double *fit
        double error, dof, weight
        double *change
        double *work

    double face_localise "FACE_CHOSEN(face_localise)"(face_row p)

cdef enum:
    QUARTILE_POINTS = 500  # are enough to find it

cdef double FLOOR = 0.01  # of the lower quartile; a point that happens not to vary must not outweigh others


def moving_mean(const double[::1] values, Py_ssize_t reach):
    """The mean of each value and up to `reach` neighbours each way. No large value costs others digits."""
    cdef Py_ssize_t n = values.shape[0], width = 2 * reach + 1, start = -reach, j, k
    cdef double held
    means = np.empty(n)
    cdef double[::1] out = means
    with nogil:
        # A window is the end of one stretch of its width, and the start of the next.
        while start + reach < n:
            held = 0
            for k in range(start + width - 1, start - 1, -1):
                held += values[k] if 0 <= k < n else 0
                if k + reach < n:
                    out[k + reach] = held
            held = 0
            for k in range(start + width, min(start + 2 * width - 1, n + reach)):
                held += values[k] if k < n else 0
                out[k - reach] += held
            start += width
        for j in range(n):
            out[j] /= min(j + reach, n - 1) - max(j - reach, 0) + 1
    return means


def bridge(double[::1] values, known):
    """Replace the values that are not known by straight lines, which are level past the ends."""
    cdef const unsigned char[::1] flags = known.view(np.uint8)
    with nogil:
        bridge_unknown(&values[0], &flags[0], values.shape[0])


def pool(
    const double[::1] variances,  # IN (J,)
    double dof,  # of each
    const double[::1] means,  # IN (J,): their moving means
    double pooled_dof,  # of each of those
    const double[::1] in_sequence,  # IN (J,): the same, in the order in which to sample them
    double least,
):
    """The variances, less what chance makes them differ by: all are equal if their moving means might be."""
    cdef Py_ssize_t n = variances.shape[0], j, n_varying = 0, step = n // QUARTILE_POINTS + 1
    cdef double mean = total(&variances[0], n) / n, spread = 0, top = 0, rare = rare_ratio(dof, 3)
    result = np.array(means)
    cdef double[::1] pooled = result
    if mean > least:
        for j in range(n):
            spread += (pooled[j] / mean - 1) ** 2
            top = max(top, pooled[j])
    if spread < 4 * n / pooled_dof and top <= mean * rare_ratio(pooled_dof / 2, log(n) + 2):
        pooled[:] = max(mean, least)
        return result

    sample = np.empty(min(n, <Py_ssize_t>QUARTILE_POINTS))
    cdef double[::1] varying = sample
    for j in range(0, n, step):
        if in_sequence[j] > least:
            varying[n_varying] = in_sequence[j]
            n_varying += 1
    if n_varying:
        sample[:n_varying].partition(n_varying // 4)
        least = max(least, FLOOR * varying[n_varying // 4])
    # Too little noise at one point would pass for a component, and too much does little harm.
    for j in range(n):
        pooled[j] = max(variances[j] if variances[j] > rare * pooled[j] else pooled[j], least)
    return result


cdef inline double rare_ratio(double dof, double rarity) noexcept:
    """What χ² / dof exceeds with a chance under exp(-rarity), by Laurent and Massart (2000)."""
    return 1 + 2 * sqrt(rarity / dof) + 2 * rarity / dof


def localise(
    const double[:, :] raw,  # IN (m, J), with adjacent points
    double[:, ::1] smooth,  # IN and OUT (m, J)
    const double[::1] precision,  # IN (J,)
    const double[::1] errors,  # IN (m,): the variance of each raw row's noise, at unit precision
    const double[::1] dof,  # IN (m,): of each row's smoother
    int n_threads,
):
    """Smooth less at peaks, and more where a row is flat, by James and Stein's rule in moving windows.

    Returns the degrees of freedom that are left; and at each point, the share of the rows' variance.
    """
    cdef Py_ssize_t m = raw.shape[0], n = raw.shape[1], k, j
    cdef double held = 1e-300
    left = np.empty(m)
    changes = np.zeros((n_threads, n))
    cdef double[::1] dof_left = left
    cdef double[:, ::1] change = changes
    cdef double[:, :, ::1] work = np.empty((n_threads, 4, n))
    for k in range(m):
        held += errors[k] * dof[k]
    cdef face_row p
    p.n, p.precision, p.weight = n, &precision[0], 1 / held
    with nogil:
        if n_threads == 1:  # even on one thread, a parallel loop costs a system call
            for k in range(m):
                dof_left[k] = localise_row(p, &raw[k, 0], &smooth[k, 0], errors[k], dof[k], &change[0, 0],
                                           &work[0, 0, 0])
        else:
            for k in prange(m, num_threads=n_threads, schedule="static", chunksize=1):
                dof_left[k] = localise_row(p, &raw[k, 0], &smooth[k, 0], errors[k], dof[k],
                                           &change[threadid(), 0], &work[threadid(), 0, 0])
        for k in range(n_threads):
            for j in range(n):
                change[0, j] += change[k, j] if k else 1
    return left, changes[0]


def with_bias(double[::1] variance, const double[::1] precision, double error):
    """Widen a smoother's variance for its bias in noisy stretches, up to the variance of no smoothing.

    Such a stretch is bridged with a bandwidth that grows as the cube root of the variance. The penalty takes
    the curvature there to be independent, but it persists, so the bias adds up.
    """
    cdef Py_ssize_t n = variance.shape[0], j
    cdef double typical = 0
    with nogil:
        for j in range(n):
            typical += 1 / variance[j]
        typical = n / typical
        for j in range(n):
            if variance[j] > typical and variance[j] * precision[j] < error:
                variance[j] *= cbrt(variance[j] / typical)
                if variance[j] * precision[j] > error:
                    variance[j] = error / precision[j]


cdef inline double localise_row(
    face_row p, const double *raw, double *fit, double error, double dof, double *change, double *work
) noexcept nogil:
    p.raw, p.fit, p.error, p.dof, p.change, p.work = raw, fit, error, dof, change, work
    p.weight *= error
    return face_localise(p)
