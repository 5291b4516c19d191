"""The pattern of missing values, one bit each, and sums over it; `nibbles.h` has their formulas.

Bit j % 64 of gaps[i, j // 64] is set where Y[i, j] is NaN. The cost of a sum is set by the gaps, not by the
size of Y. That is what lets a summary be centred again without reading Y again.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint64_t


cdef extern from "bits.h" nogil:
    int face_count_bits(uint64_t word)
    int face_lowest_bit(uint64_t word)
    uint64_t face_nan_bits(const char *at, Py_ssize_t step, Py_ssize_t n, bint single)

cdef extern from "nibbles.h" nogil:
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

    void face_sum_gaps(face_gaps p, bint avx2)

GRAMS, PROJECTIONS, SPLINES, WEIGHTS = FACE_GRAMS, FACE_PROJECTIONS, FACE_SPLINES, FACE_WEIGHTS

cdef enum:
    GROUP = 256  # curves that share a table; their totals stay in L2


cdef inline Py_ssize_t pieces(Py_ssize_t length, Py_ssize_t size) noexcept nogil:
    return (length + size - 1) // size


def mark(
    const floating[:, :] Y,  # IN (n, any)
    Py_ssize_t offset,
    uint64_t[:, ::1] gaps,  # IN and OUT (n, words)
    int n_threads,
):
    """Set the bits of a block whose first column is column `offset` of the curves."""
    cdef Py_ssize_t rows = Y.shape[0], task, w
    cdef Py_ssize_t first_word = offset // 64, words = pieces(offset + Y.shape[1], 64) - first_word
    cdef bint by_curve = abs(Y.strides[1]) <= abs(Y.strides[0])
    for task in prange(rows if by_curve else words, nogil=True, num_threads=n_threads, schedule="guided"):
        if by_curve:
            for w in range(first_word, first_word + words):
                gaps[task, w] |= along_curve(Y, task, 64 * w - offset)
        else:
            across_curves(Y, 64 * (first_word + task) - offset, gaps, first_word + task)


cdef inline uint64_t along_curve(const floating[:, :] Y, Py_ssize_t i, Py_ssize_t start) noexcept nogil:
    cdef Py_ssize_t low = max(start, 0), n = min(start + 64, Y.shape[1]) - low
    return face_nan_bits(<const char *>&Y[i, low], Y.strides[1], n, floating is float) << (low - start)


cdef inline void across_curves(
    const floating[:, :] Y, Py_ssize_t start, uint64_t[:, ::1] gaps, Py_ssize_t w
) noexcept nogil:
    cdef Py_ssize_t j, k, n
    cdef uint64_t word
    for j in range(max(start, 0), min(start + 64, Y.shape[1])):
        for k in range(pieces(Y.shape[0], 64)):
            n = min(Y.shape[0] - 64 * k, 64)
            word = face_nan_bits(<const char *>&Y[64 * k, j], Y.strides[0], n, floating is float)
            while word:
                gaps[64 * k + face_lowest_bit(word), w] |= <uint64_t>1 << (j - start)
                word &= word - 1


def count(const uint64_t[:, ::1] gaps):
    """The number of missing values in each row."""
    cdef Py_ssize_t i, w, total
    counts = np.empty(gaps.shape[0], np.int64)
    cdef int64_t[::1] out = counts
    with nogil:
        for i in range(gaps.shape[0]):
            total = 0
            for w in range(gaps.shape[1]):
                total += face_count_bits(gaps[i, w])
            out[i] = total
    return counts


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
    bint avx2,
):
    """Add one of the sums of `nibbles.h` to its output."""
    cdef Py_ssize_t n = rows.shape[0], part
    cdef face_gaps whole = face_gaps(
        kind=kind, bits=&gaps[0, 0], rows=&rows[0], bands=&bands[0, 0], first=&first[0], run=&run[0],
        per_curve=<double *>&per_curve[0, 0, 0], per_point=NULL, n_words=gaps.shape[1], top=0, bottom=0,
        n_points=first.shape[0], order=order, width=per_curve.shape[2],
        curve_stride=per_curve.shape[1] * per_curve.shape[2],
    )
    for part in prange(n_threads, nogil=True, num_threads=n_threads, schedule="static"):
        sum_part(
            whole, n * part // n_threads, n * (part + 1) // n_threads,
            <double *>&per_point[part % per_point.shape[0], 0], avx2,
        )


cdef void sum_part(
    face_gaps p, Py_ssize_t top, Py_ssize_t bottom, double *per_point, bint avx2
) noexcept nogil:
    p.per_point = per_point
    p.bottom = top
    while p.bottom < bottom:
        p.top = p.bottom
        p.bottom = min(p.top + GROUP, bottom)
        face_sum_gaps(p, avx2)
