"""The pattern of missing values, one bit each, and sums over it; `gaps.h` has their formulas.

Bit j % 64 of gaps[i, j // 64] is set where Y[i, j] is NaN. The cost of a sum is set by the gaps, not by the
size of Y. That is what lets a summary be centred again without reading Y again.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint64_t

from .runtime cimport avx2  # no-cython-lint


cdef extern from "gaps.h" nogil:
    ctypedef enum face_sum:
        FACE_GRAMS, FACE_PROJECTIONS, FACE_SPLINES, FACE_WEIGHTS

    ctypedef struct face_gaps:
        face_sum kind
        const uint64_t *bits
        const int64_t *rows
        const double *bands
        const int32_t *first
        const int32_t *run
        double *per_curve
        double *per_point
        Py_ssize_t n_words, top, bottom, n_points, order, width, curve_stride

    void face_sum_gaps "FACE_CHOSEN(face_sum_gaps)"(face_gaps p)

GRAMS, PROJECTIONS, SPLINES, WEIGHTS = FACE_GRAMS, FACE_PROJECTIONS, FACE_SPLINES, FACE_WEIGHTS

cdef enum:
    GROUP = 256  # curves that share a table; their totals stay in L2
    BYTE = 255  # the most that one holds

cdef uint64_t ONE_PER_BYTE = 0x0101010101010101


def count_by_curve(const uint64_t[:, ::1] gaps):
    """The number of missing values in each row."""
    cdef Py_ssize_t i, w, total
    counts = np.empty(gaps.shape[0], np.int64)
    cdef int64_t[::1] out = counts
    with nogil:
        for i in range(gaps.shape[0]):
            total = 0
            for w in range(gaps.shape[1]):
                total += count_bits(gaps[i, w])
            out[i] = total
    return counts


cdef inline int count_bits(uint64_t word) noexcept nogil:
    """By sums over pairs, then nibbles, then bytes."""
    word -= (word >> 1) & (0x55 * ONE_PER_BYTE)
    word = (word & (0x33 * ONE_PER_BYTE)) + ((word >> 2) & (0x33 * ONE_PER_BYTE))
    word = (word + (word >> 4)) & (0x0F * ONE_PER_BYTE)
    return (word * ONE_PER_BYTE) >> 56


def count_by_point(const uint64_t[:, ::1] gaps, const int64_t[::1] rows):
    """The number of these rows that have each bit set. Each byte of a word counts for another point."""
    cdef Py_ssize_t n_curves = rows.shape[0], n_words = gaps.shape[1], i, w, bit, byte
    cdef uint64_t ones = ONE_PER_BYTE
    counts = np.zeros(64 * n_words, np.int64)
    cdef int64_t[::1] out = counts
    cdef uint64_t[:, ::1] counters = np.zeros((8, n_words), np.uint64)
    with nogil:
        for i in range(n_curves):
            for bit in range(8):
                for w in range(n_words):
                    counters[bit, w] += (gaps[rows[i], w] >> bit) & ones
            if (i + 1) % BYTE and i + 1 < n_curves:
                continue
            for w in range(n_words):
                for bit in range(8):
                    for byte in range(8):
                        out[64 * w + 8 * byte + bit] += (counters[bit, w] >> (8 * byte)) & BYTE
                    counters[bit, w] = 0
    return counts


def fill(
    const floating[:, :] Y,  # IN (n, J)
    const double[::1] values,  # IN
    const int64_t[::1] starts,  # IN (n + 1,), where each row's values are
    int n_threads,
):
    """A copy of Y with the values in place of its NaN; None if a row has another number of those."""
    cdef Py_ssize_t i, j, taken, n_wrong = 0
    cdef double y
    filled = np.empty((Y.shape[0], Y.shape[1]))
    cdef double[:, ::1] out = filled
    for i in prange(Y.shape[0], nogil=True, num_threads=n_threads, schedule="static"):
        taken = starts[i]
        for j in range(Y.shape[1]):
            y = Y[i, j]
            if y != y:
                if taken < starts[i + 1]:
                    y = values[taken]
                taken = taken + 1
            out[i, j] = y
        n_wrong += taken != starts[i + 1]
    return None if n_wrong else filled


def sum_gaps(
    face_sum kind,
    const uint64_t[:, ::1] gaps,  # IN (I, words)
    const int64_t[::1] rows,  # IN (n,), n >= 1
    const double[:, ::1] bands,  # IN (at least order, J)
    const int32_t[::1] first,  # IN (J,)
    const int32_t[::1] run,  # IN (J,)
    int order,
    const double[:, :, ::1] per_curve,  # (n, c, width); OUT for GRAMS and PROJECTIONS, else IN
    const double[:, ::1] per_point,  # IN (1, J) for those two; else OUT (n_threads, J), to be added up
    int n_threads,
):
    """Add one of the sums of `gaps.h` to its output."""
    cdef Py_ssize_t n = rows.shape[0], part
    cdef face_gaps whole = face_gaps(
        kind=kind, bits=&gaps[0, 0], rows=&rows[0], bands=&bands[0, 0], first=&first[0], run=&run[0],
        per_curve=<double *>&per_curve[0, 0, 0], per_point=NULL, n_words=gaps.shape[1], top=0, bottom=0,
        n_points=first.shape[0], order=order, width=per_curve.shape[2],
        curve_stride=per_curve.shape[1] * per_curve.shape[2],
    )
    with nogil:
        if n_threads == 1:  # even on one thread, a parallel loop costs a system call
            sum_part(whole, 0, n, <double *>&per_point[0, 0])
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                sum_part(
                    whole, n * part // n_threads, n * (part + 1) // n_threads,
                    <double *>&per_point[part % per_point.shape[0], 0],
                )


cdef void sum_part(
    face_gaps p, Py_ssize_t top, Py_ssize_t bottom, double *per_point
) noexcept nogil:
    p.per_point = per_point
    p.bottom = top
    while p.bottom < bottom:
        p.top = p.bottom
        p.bottom = min(p.top + GROUP, bottom)
        face_sum_gaps(p)
