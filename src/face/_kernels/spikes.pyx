"""Values that stand alone, far from their neighbours.

A value's height is its distance from a robust line through the seven observed values around it: the slope is
the median of their steps, and the level the median of what that leaves. It is a spike if its height is over
the limit for its point, and several times the third largest height among those seven. So a spike is one or
two values wide, and a burst or a resolved peak has none.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.math cimport NAN, fabs, isnan
from libc.stdint cimport int64_t, uint64_t


cdef extern from "spikes.h" nogil:
    enum:
        FACE_SCREEN_BLOCK

    double face_screen(const char *at, Py_ssize_t step, bint single, const double *bounds)

cdef enum:
    WINDOW = 7
    REACH = 12  # points on each side in which the window's values are looked for
    STRIP = 64  # curves in one task; and points taken together, if Y is stored by column
    LONG_STRIP = 8192  # points otherwise, whose bounds stay in cache

cdef double ISOLATION = 3.5
# The quick test: a second difference is twice the height of a lone spike, and this is safely below that.
cdef double SCREEN = 1.5


cdef struct Height:
    double own, third


def heights(const floating[:, :] Y, const int64_t[::1] columns):
    """At these points of each curve: its height, and the least that the others there would let a spike have.

    Both are NaN where it has too few values.
    """
    cdef Py_ssize_t i, k
    cdef Height height
    found = np.empty((Y.shape[0], columns.shape[0], 2))
    cdef double[:, :, ::1] out = found
    with nogil:
        for i in range(Y.shape[0]):
            for k in range(columns.shape[0]):
                height = measure(Y, i, columns[k], -1)
                out[i, k, 0] = height.own
                out[i, k, 1] = ISOLATION * height.third
    return found


def find(const floating[:, :] Y, const double[::1] limits, int n_threads):
    """Bits that are set at the spikes, laid out as in `gaps.pyx`; and each curve's mean square roughness.

    That is of the second differences which pass the quick test, so spikes do not add to it.
    """
    cdef Py_ssize_t rows = Y.shape[0], columns = Y.shape[1], task, strip, i, j, top, bottom, stop
    bits = np.zeros((rows, (columns + 63) // 64), np.uint64)
    totals = np.zeros((rows, 2))
    cdef uint64_t[:, ::1] spikes = bits
    cdef double[:, ::1] sums = totals
    cdef double[::1] bounds = np.minimum(np.multiply(limits, SCREEN), 1e150) ** 2
    cdef Py_ssize_t width = LONG_STRIP if abs(Y.strides[1]) <= abs(Y.strides[0]) else STRIP
    for task in prange((rows + STRIP - 1) // STRIP, nogil=True, num_threads=n_threads, schedule="dynamic"):
        top = task * STRIP
        bottom = min(top + STRIP, rows)
        for strip in range((columns + width - 1) // width):
            j = strip * width
            stop = min(j + width, columns)
            for i in range(top, bottom):
                scan(Y, i, j, stop, &limits[0], &bounds[0], &spikes[i, 0], &sums[i, 0])
    return bits, totals[:, 0] / np.maximum(columns - totals[:, 1], 1)


cdef inline void scan(
    const floating[:, :] Y, Py_ssize_t i, Py_ssize_t start, Py_ssize_t stop, const double *limits,
    const double *bounds, uint64_t *spikes, double *sums,
) noexcept nogil:
    """Add the squares that pass the quick test to sums[0], and the count of the others to sums[1]."""
    cdef Py_ssize_t j, end, last = Y.shape[1] - 1
    cdef double squares, difference
    cdef Height height
    while start < stop:
        end = min(start + FACE_SCREEN_BLOCK, stop)
        squares = -1
        if 0 < start and start + FACE_SCREEN_BLOCK <= min(stop, last):
            squares = face_screen(<const char *>&Y[i, start], Y.strides[1], floating is float, bounds + start)
        if squares >= 0:
            sums[0] += squares
            start = end
            continue
        for j in range(start, end):
            difference = <double>Y[i, j - 1] + Y[i, j + 1] - 2.0 * Y[i, j] if 0 < j < last else NAN
            if difference * difference <= bounds[j]:
                sums[0] += difference * difference
                continue
            sums[1] += 1
            height = measure(Y, i, j, limits[j])
            if height.own > ISOLATION * height.third:
                spikes[j // 64] |= <uint64_t>1 << (j % 64)
        start = end


cdef Height measure(const floating[:, :] Y, Py_ssize_t i, Py_ssize_t j, double limit) noexcept nogil:
    """The third height is NaN unless the value's own is over `limit`."""
    cdef double values[WINDOW]
    cdef double work[WINDOW]
    cdef Py_ssize_t places[2 * WINDOW]
    cdef Py_ssize_t low = WINDOW, high = WINDOW + 1, distance, k
    if isnan(Y[i, j]):
        return Height(NAN, NAN)
    places[WINDOW] = j
    for distance in range(1, REACH + 1):
        if high - low < WINDOW and j >= distance and not isnan(Y[i, j - distance]):
            low -= 1
            places[low] = j - distance
        if high - low < WINDOW and j + distance < Y.shape[1] and not isnan(Y[i, j + distance]):
            places[high] = j + distance
            high += 1
        if high - low == WINDOW:
            break
    if high - low < WINDOW:
        return Height(NAN, NAN)

    for k in range(WINDOW):
        values[k] = Y[i, places[low + k]] - <double>Y[i, j]
    for k in range(WINDOW - 1):
        work[k] = (values[k + 1] - values[k]) / (places[low + k + 1] - places[low + k])
    sort(work, WINDOW - 1)
    cdef double slope = (work[WINDOW // 2 - 1] + work[WINDOW // 2]) / 2
    for k in range(WINDOW):
        work[k] = values[k] - slope * (places[low + k] - j)
    sort(work, WINDOW)
    cdef double level = work[WINDOW // 2]
    if not fabs(level) > limit:
        return Height(fabs(level), NAN)
    for k in range(WINDOW):
        work[k] = fabs(work[k] - level)
    sort(work, WINDOW)
    return Height(fabs(level), work[WINDOW - 3])


cdef inline void sort(double *x, int n) noexcept nogil:
    """By exchanges of neighbours, which need no branch."""
    cdef int done, k
    cdef double lower
    for done in range(1, n):
        for k in range(n - done):
            lower = min(x[k], x[k + 1])
            x[k + 1] = max(x[k], x[k + 1])
            x[k] = lower
