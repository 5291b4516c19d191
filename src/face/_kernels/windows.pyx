"""Moving means, and what is built on them: pooled variances, and the local shrinkage of smooth rows."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport cbrt, log, sqrt

from .bridge cimport bridge_unknown
from .dot cimport total

cdef enum:
    QUARTILE_POINTS = 500  # are enough to find it
    LEVELS = 2  # of bands that are wider than the smoother's
    WIDER = 4  # a band's window is so many of the last band's bandwidths
    FEWEST_WINDOWS = 8  # on the grid; a smoother row has no room for flat stretches

cdef double FLOOR = 0.01  # of the lower quartile; a point that happens not to vary must not outweigh others
cdef double BAND_SHARE = 0.6  # of the variance that a smoother lets through, in the next band
cdef double FLAT = 2  # a band is removed where its mean square is under this many times that of noise
cdef double BIAS_SHARE = 0.25  # of a smoother's Bayesian variance, on average
cdef double SHARP = 6  # residuals stay if a window exceeds noise by this many variances, plus 2 log J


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

    sample = np.empty(QUARTILE_POINTS)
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
    with nogil:
        if n_threads == 1:  # even on one thread, a parallel loop costs a system call
            for k in range(m):
                dof_left[k] = localise_row(&raw[k, 0], &smooth[k, 0], &precision[0], n, errors[k], dof[k],
                                           errors[k] / held, &change[0, 0], &work[0, 0, 0])
        else:
            for k in prange(m, num_threads=n_threads, schedule="static", chunksize=1):
                dof_left[k] = localise_row(&raw[k, 0], &smooth[k, 0], &precision[0], n, errors[k], dof[k],
                                           errors[k] / held, &change[threadid(), 0], &work[threadid(), 0, 0])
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


cdef double localise_row(
    const double *raw, double *fit, const double *precision, Py_ssize_t n, double error, double dof,
    double weight, double *change, double *work,
) noexcept nogil:
    """Adds to `change` the weight times the change in the row's degrees of freedom, were all points alike."""
    cdef double *band = work
    cdef double *energy = work + n
    cdef double *scratch = work + 2 * n
    cdef double *current = work + 3 * n
    cdef double bandwidth = n / max(dof, 1), wider, noise = 0, share, step, gained = 0
    cdef Py_ssize_t j, reach, level
    for j in range(n):
        current[j] = fit[j]

    if bandwidth > 1.5:
        reach = min(<Py_ssize_t>(bandwidth / 2), 2)
        for j in range(n):
            band[j] = raw[j] - fit[j]
            scratch[j] = band[j] * band[j] * precision[j]
            noise += scratch[j]
        noise = max(noise / n, error) * (1 + (SHARP + 2 * log(n)) / (2 * reach + 1))
        running_mean(scratch, energy, n, reach)
        for j in range(n):
            if energy[j] > noise:
                share = 1 - noise / energy[j]
                fit[j] += share * band[j]
                change[j] += weight * share * (n - dof)
                gained += share * (n - dof)

    for level in range(LEVELS):
        reach = <Py_ssize_t>(bandwidth * WIDER / 2)
        if FEWEST_WINDOWS * (2 * reach + 1) > n:
            break
        running_mean(current, scratch, n, reach)
        running_mean(scratch, band, n, reach)
        for j in range(n):
            step = current[j] - band[j]
            current[j] = band[j]
            band[j] = step
            scratch[j] = step * step * precision[j]
        running_mean(scratch, energy, n, 2 * reach)
        if level == 0:  # the smoother's bias lies where the row is rough
            share = n / (total(energy, n) + 1e-300)
            for j in range(n):
                change[j] += weight * min(BIAS_SHARE * dof * max(share * energy[j] - 1, 0), n - dof)
        noise = FLAT * BAND_SHARE * error / bandwidth
        wider = 1.5 * (2 * reach + 1)  # points whose mean varies as little as this triangle's
        step = n / bandwidth - n / wider
        for j in range(n):
            energy[j] = noise / (energy[j] if energy[j] > noise else noise)
        for j in range(n):
            fit[j] -= energy[j] * band[j]
            change[j] -= weight * step * energy[j]
        gained -= step * total(energy, n)
        bandwidth = wider
    return dof + gained / n


cdef void running_mean(const double *values, double *out, Py_ssize_t n, Py_ssize_t reach) noexcept nogil:
    """`moving_mean` for 2 reach < n, which is quicker but lets rounding spread."""
    cdef double held = total(values, reach), scale = 1.0 / (2 * reach + 1), step
    cdef Py_ssize_t j
    for j in range(reach + 1):
        held += values[j + reach]
        out[j] = held / (j + reach + 1)
    for j in range(reach + 1, n - reach - 1, 2):  # in pairs, which halves the chain of additions
        step = values[j + reach] - values[j - reach - 1]
        out[j] = (held + step) * scale
        held += step + (values[j + reach + 1] - values[j - reach])
        out[j + 1] = held * scale
    if n % 2 == 0:
        held += values[n - 1] - values[n - 2 * reach - 2]
        out[n - reach - 1] = held * scale
    for j in range(n - reach, n):
        held -= values[j - reach - 1]
        out[j] = held / (n - j + reach)
