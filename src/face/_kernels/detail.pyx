"""Detail that white noise cannot explain, found scale by scale.

Each scale is the difference of two successive [1 2 1] / 4 smooths, dilated (the à trous wavelet
transform), and is shrunk by the non-negative garrote. So a peak survives while its flanks stay smooth.
"""

import numpy as np

from libc.math cimport log

# The share of white noise's variance in the finest scale, and in each other scale times its step.
cdef double FINEST_SHARE = 0.375, COARSER_SHARE = 0.211
cdef double QUICK_MARGIN = 6  # variances; with it, pure noise seldom gets past the quick test
cdef Py_ssize_t FEWEST_BLOCKS = 64  # anything wider than such a block is the spline's to follow


def significant(const double[::1] residual, double variance):
    """The part of `residual` that stands out from noise of this variance, or None if nothing does."""
    cdef Py_ssize_t n = residual.shape[0], step = 1, j
    cdef double threshold = 2 * log(n) * variance, limit, scale
    cdef double[::1] smooth = np.empty(n)
    if not stands_out(&residual[0], &smooth[0], n, threshold + QUICK_MARGIN * variance):
        return None

    found = np.zeros(n)
    cdef double[::1] kept = found, smoother = np.empty(n)
    smooth[:] = residual
    while step < n:
        limit = threshold * (FINEST_SHARE if step == 1 else COARSER_SHARE / step)
        with nogil:
            for j in range(n):
                smoother[j] = (smooth[mirror(j - step, n)] + 2 * smooth[j] + smooth[mirror(j + step, n)]) / 4
                scale = smooth[j] - smoother[j]
                if scale * scale > limit:
                    kept[j] += scale - limit / scale
        step *= 2
        smooth, smoother = smoother, smooth
    return found


cdef inline Py_ssize_t mirror(Py_ssize_t j, Py_ssize_t n) noexcept nogil:
    return -1 - j if j < 0 else 2 * n - 1 - j if j >= n else j


cdef bint stands_out(const double *sums, double *coarser, Py_ssize_t n, double threshold) noexcept nogil:
    """Whether any sum over a dyadic block is too large for noise: a quick test that most means pass."""
    cdef Py_ssize_t j
    for j in range(n):
        if sums[j] * sums[j] > threshold:
            return True
    if n // 2 <= FEWEST_BLOCKS:
        return False
    for j in range(n // 2):
        coarser[j] = sums[2 * j] + sums[2 * j + 1]
    return stands_out(coarser, coarser + n // 2, n // 2, 2 * threshold)
