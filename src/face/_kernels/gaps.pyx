"""The pattern of missing values, one bit each, and sums over it.

Bit j % 64 of gaps[i, j // 64] is set where Y[i, j] is NaN. With M_i the diagonal matrix of row i's bits,
these loops give B' M_i B, B' M_i d and Σ M_i B x_i at a cost set by the gaps, not by the size
of Y. That is what lets a summary be centred again without reading Y again.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t, uint64_t


cdef extern from "bits.h" nogil:
    int lowest_bit "__builtin_ctzll"(uint64_t word)
    uint64_t face_nan_bits(const char *at, Py_ssize_t step, Py_ssize_t n, bint single)

cdef enum:
    STRIP = 64  # words; their rows of B stay in cache while every curve uses them
    GROUP = 512  # curves that share a table of running totals


cdef struct Rows:
    const double *bands
    Py_ssize_t stride
    const int32_t *first


cdef inline Py_ssize_t take_bit(uint64_t *word, Py_ssize_t w) noexcept nogil:
    """Clear the lowest set bit of a row's word w, and return its column."""
    cdef Py_ssize_t j = 64 * w + lowest_bit(word[0])
    word[0] &= word[0] - 1
    return j


cdef inline Py_ssize_t pieces(Py_ssize_t length, Py_ssize_t size) noexcept nogil:
    return (length + size - 1) // size


def mark(const floating[:, :] Y, Py_ssize_t offset, uint64_t[:, ::1] gaps, int n_threads):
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
                gaps[take_bit(&word, k), w] |= <uint64_t>1 << (j - start)


def count(const uint64_t[:, ::1] gaps, int64_t[::1] per_row, int64_t[::1] per_column):
    """Add the number of missing values to each row's and each column's count."""
    cdef Py_ssize_t i, w, j, total
    cdef uint64_t word
    with nogil:
        for i in range(gaps.shape[0]):
            total = 0
            for w in range(gaps.shape[1]):
                word = gaps[i, w]
                if ~word == 0:  # the inside of a long gap, which vectorises
                    for j in range(64 * w, 64 * w + 64):
                        per_column[j] += 1
                    word, total = 0, total + 64
                while word:
                    j = take_bit(&word, w)
                    per_column[j] += 1
                    total += 1
            per_row[i] += total


def project(
    const uint64_t[:, ::1] gaps,
    const double[:, ::1] bands,
    const int32_t[::1] first,
    const int32_t[::1] run,
    const double[::1] d,
    double[:, :, ::1] out,
    int order,
    int n_threads,
):
    """out[i] += B' M_i diag(d) B in the band layout of `bspline`; or, if its last axis is 1, B' M_i d.

    For degree 0 the two are the same.
    """
    cdef Rows B = Rows(&bands[0, 0], bands.shape[1], &first[0])
    cdef Py_ssize_t rows = gaps.shape[0], group = min(pieces(rows, n_threads), GROUP), part, start, stop
    cdef double[:, ::1] table = np.empty((n_threads, 65 * order * out.shape[2]))
    for part in prange(pieces(rows, group), nogil=True, num_threads=n_threads, schedule="dynamic"):
        start = 0
        while start < first.shape[0]:
            stop = min(start + run[start], start // 64 * 64 + 64)
            project_piece(
                gaps, part * group, min(rows, (part + 1) * group), start, stop, B, &d[0], order,
                &table[threadid(), 0], out,
            )
            start = stop


cdef inline void project_piece(
    const uint64_t[:, ::1] gaps, Py_ssize_t top, Py_ssize_t bottom, Py_ssize_t start, Py_ssize_t stop,
    Rows B, const double *d, Py_ssize_t order, double *table, double[:, :, ::1] out,
) noexcept nogil:
    """Columns start to stop share a word and a knot interval. A gap in them costs one subtraction."""
    cdef Py_ssize_t i, k, low, high, width = out.shape[2], n = order * width
    cdef uint64_t word, beyond, inside = ~<uint64_t>0 >> (64 - (stop - start))
    cdef double *totals
    cdef bint ready = False
    for i in range(top, bottom):
        word = gaps[i, start // 64] >> (start % 64) & inside
        if word and not ready:
            running_totals(start, stop, B, d, order, width, table)
            ready = True
        while word:
            beyond = word + (word & -word)  # the carry clears the lowest run of bits, and marks its end
            low, high = lowest_bit(word), lowest_bit(beyond) if beyond else 64
            word &= beyond
            totals = &out[i, B.first[start], 0]
            for k in range(n):
                totals[k] += table[high * n + k] - table[low * n + k]


cdef void running_totals(
    Py_ssize_t start, Py_ssize_t stop, Rows B, const double *d, Py_ssize_t order, Py_ssize_t width,
    double *table,
) noexcept nogil:
    """Row m of the table is what a gap over the first m columns would add."""
    cdef Py_ssize_t j, a, k, n = order * width
    cdef double term
    for k in range(n):
        table[k] = 0
    for j in range(start, stop):
        for a in range(order):
            for k in range(width):
                term = d[j] * B.bands[a * B.stride + j]
                if width > 1:
                    term *= B.bands[(a + k) * B.stride + j] if a + k < order else 0
                table[n + a * width + k] = table[a * width + k] + term
        table += n


def expand(
    const uint64_t[:, ::1] gaps,
    const double[:, ::1] bands,
    const int32_t[::1] first,
    const double[:, ::1] coefficients,
    double[::1] sums,
    int order,
    int n_threads,
):
    """sums += Σ_i M_i B coefficients[i]. A thread takes a strip of columns, so none shares a sum."""
    cdef Rows B = Rows(&bands[0, 0], bands.shape[1], &first[0])
    cdef Py_ssize_t strip, i, w, words = gaps.shape[1]
    for strip in prange(pieces(words, STRIP), nogil=True, num_threads=n_threads, schedule="dynamic"):
        for i in range(gaps.shape[0]):
            for w in range(strip * STRIP, min(words, (strip + 1) * STRIP)):
                if order == 4:  # a constant lets the compiler unroll the cubic case
                    expand_word(gaps[i, w], w, B, &coefficients[i, 0], &sums[0], 4)
                else:
                    expand_word(gaps[i, w], w, B, &coefficients[i, 0], &sums[0], order)


cdef inline void expand_word(
    uint64_t word, Py_ssize_t w, Rows B, const double *x, double *sums, Py_ssize_t order
) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double total
    while word:
        j = take_bit(&word, w)
        total = sums[j]
        for k in range(order):
            total += B.bands[k * B.stride + j] * x[B.first[j] + k]
        sums[j] = total
