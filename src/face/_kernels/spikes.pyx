"""Values that stand alone or in a short run, far from their neighbours.

A value's height is its distance from a robust line through the observed values around it: the slope is the
median of their steps, and the level the median of what that leaves. There are two tests, for spikes of up to
w = 2 values among 7, and for runs of up to w = 5 among 15. A value fails one if its height is over the test's
limit for its point, and several times the (w + 1)-th largest height in the window. So a burst or a resolved
peak passes both. A run also takes in its flanks, as far as they have a third of their limit.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.math cimport NAN, fabs, isnan
from libc.stdint cimport int64_t, uint64_t


cdef extern from "spikes.h" nogil:
    enum:
        FACE_SCREEN_BLOCK

    double face_screen(const char *at, Py_ssize_t step, Py_ssize_t lag, bint single, const double *bounds)

cdef enum:
    LONGEST_WINDOW = 15
    STRIP = 64  # curves in one task; and points taken together, if Y is stored by column
    LONG_STRIP = 8192  # points otherwise, whose bounds stay in cache

cdef double ISOLATION = 3.5
# The quick test: a second difference is twice the height of a spike, and this is safely below that.
cdef double SCREEN = 1.5
cdef double FLANK = 1 / 3.0


# A test has the widest run that it finds, the values in its window, the points on each side in which those
# are looked for, and the lag of its quick test, at which some neighbour lies outside the run.
cdef struct Test:
    Py_ssize_t width, window, reach, lag


cdef Test TESTS[2]
TESTS[0] = Test(2, 7, 12, 1)
TESTS[1] = Test(5, LONGEST_WINDOW, 24, 5)
WIDTHS = TESTS[0].width, TESTS[1].width


# A value's signed height, the (w + 1)-th largest size among those of its window, and the slope of their line.
cdef struct Height:
    double own, beside, slope


def heights(const floating[:, :] Y, const int64_t[::1] columns, Py_ssize_t test):
    """At these points of each curve: its height, and the least that the others there would let a spike have.

    Both are those of this test, and are NaN where the curve has too few values.
    """
    cdef Py_ssize_t i, k
    cdef Height height
    found = np.empty((Y.shape[0], columns.shape[0], 2))
    cdef double[:, :, ::1] out = found
    with nogil:
        for i in range(Y.shape[0]):
            for k in range(columns.shape[0]):
                height = measure(Y, i, columns[k], TESTS[test], -1)
                out[i, k, 0] = fabs(height.own)
                out[i, k, 1] = ISOLATION * height.beside
    return found


def find(const floating[:, :] Y, const double[:, :] limits, int n_threads):
    """For each row of `limits`, bits that are set where its test fails; and each curve's roughness.

    The bits are laid out as in `gaps.pyx`. The roughness is the mean square of the second differences which
    pass the first quick test, so spikes do not add to it.
    """
    cdef Py_ssize_t rows = Y.shape[0], columns = Y.shape[1], task, strip, i, j, top, bottom, stop, test
    bits = np.zeros((limits.shape[0], rows, (columns + 63) // 64), np.uint64)
    totals = np.zeros((limits.shape[0], rows, 2))
    cdef uint64_t[:, :, ::1] spikes = bits
    cdef double[:, :, ::1] sums = totals
    cdef double[:, ::1] bounds = np.ascontiguousarray(np.minimum(np.multiply(limits, SCREEN), 1e150) ** 2)
    cdef Py_ssize_t width = LONG_STRIP if abs(Y.strides[1]) <= abs(Y.strides[0]) else STRIP
    for task in prange((rows + STRIP - 1) // STRIP, nogil=True, num_threads=n_threads, schedule="dynamic"):
        top = task * STRIP
        bottom = min(top + STRIP, rows)
        for strip in range((columns + width - 1) // width):
            j = strip * width
            stop = min(j + width, columns)
            for i in range(top, bottom):
                for test in range(limits.shape[0]):
                    scan(
                        Y, i, j, stop, test, limits, &bounds[test, 0], &spikes[test, i, 0], &sums[test, i, 0]
                    )
    return bits, totals[0, :, 0] / np.maximum(columns - totals[0, :, 1], 1)


cdef inline void scan(
    const floating[:, :] Y, Py_ssize_t i, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t test,
    const double[:, :] limits, const double *bounds, uint64_t *spikes, double *sums,
) noexcept nogil:
    """Add the squares that pass the quick test to sums[0], and the count of the others to sums[1]."""
    cdef Py_ssize_t j, end, lag = TESTS[test].lag, inner_stop = Y.shape[1] - lag
    cdef double squares, difference
    cdef Height height
    while start < stop:
        end = min(start + FACE_SCREEN_BLOCK, stop)
        squares = -1
        if lag <= start and start + FACE_SCREEN_BLOCK <= min(stop, inner_stop):
            squares = face_screen(
                <const char *>&Y[i, start], Y.strides[1], lag, floating is float, bounds + start
            )
        if squares >= 0:
            sums[0] += squares
            start = end
            continue
        for j in range(start, end):
            difference = NAN
            if lag <= j < inner_stop:
                difference = <double>Y[i, j - lag] + Y[i, j + lag] - 2.0 * Y[i, j]
            if difference * difference <= bounds[j]:
                sums[0] += difference * difference
                continue
            sums[1] += 1
            height = measure(Y, i, j, TESTS[test], limits[test, j])
            if fabs(height.own) > ISOLATION * height.beside:
                spikes[j // 64] |= <uint64_t>1 << (j % 64)
                if test:
                    add_flank(Y, i, j, -1, test, limits, height, spikes)
                    add_flank(Y, i, j, 1, test, limits, height, spikes)
        start = end


cdef void add_flank(
    const floating[:, :] Y, Py_ssize_t i, Py_ssize_t j, Py_ssize_t step, Py_ssize_t test,
    const double[:, :] limits, Height height, uint64_t *spikes,
) noexcept nogil:
    """Set the bits on one side of the spike at j, while the values stay far off its line in its direction."""
    cdef Py_ssize_t k = j + step
    cdef double off
    while 0 <= k < Y.shape[1] and step * (k - j) < TESTS[test].width:
        off = <double>Y[i, k] - Y[i, j] - height.slope * (k - j) + height.own
        if not (off if height.own > 0 else -off) > max(FLANK * limits[test, k], height.beside):
            return
        spikes[k // 64] |= <uint64_t>1 << (k % 64)
        k += step


cdef Height measure(
    const floating[:, :] Y, Py_ssize_t i, Py_ssize_t j, Test test, double limit
) noexcept nogil:
    """The result is NaN unless the size of the value's height is over `limit`."""
    cdef double values[LONGEST_WINDOW]
    cdef double work[LONGEST_WINDOW]
    cdef Py_ssize_t places[2 * LONGEST_WINDOW]
    cdef Py_ssize_t window = test.window, low = window, high = window + 1, distance, k
    cdef double farthest = 0
    if isnan(Y[i, j]):
        return Height(NAN, NAN, NAN)
    places[window] = j
    for distance in range(1, test.reach + 1):
        if high - low < window and j >= distance and not isnan(Y[i, j - distance]):
            low -= 1
            places[low] = j - distance
        if high - low < window and j + distance < Y.shape[1] and not isnan(Y[i, j + distance]):
            places[high] = j + distance
            high += 1
        if high - low == window:
            break
    if high - low < window:
        return Height(NAN, NAN, NAN)

    for k in range(window):
        values[k] = Y[i, places[low + k]] - <double>Y[i, j]
        farthest = max(farthest, fabs(values[k]))
    if farthest < limit:  # Most values that lie beside a gap end here.
        return Height(NAN, NAN, NAN)
    for k in range(window - 1):
        work[k] = (values[k + 1] - values[k]) / (places[low + k + 1] - places[low + k])
    sort(work, window - 1)
    cdef double slope = (work[window // 2 - 1] + work[window // 2]) / 2
    for k in range(window):
        work[k] = values[k] - slope * (places[low + k] - j)
    sort(work, window)
    cdef double level = work[window // 2]
    if not fabs(level) > limit:
        return Height(NAN, NAN, NAN)
    for k in range(window):
        work[k] = fabs(work[k] - level)
    sort(work, window)
    return Height(-level, work[window - 1 - test.width], slope)


cdef inline void sort(double *x, int n) noexcept nogil:
    """By exchanges of neighbours, which need no branch."""
    cdef int done, k
    cdef double lower
    for done in range(1, n):
        for k in range(n - done):
            lower = min(x[k], x[k + 1])
            x[k + 1] = max(x[k], x[k + 1])
            x[k] = lower
