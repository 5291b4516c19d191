"""The pattern of missing values, one bit each, and sums over it.

Bit j % 64 of gaps[i, j // 64] is set where Y[i, j] is NaN. With M_i the diagonal matrix of row i's bits,
these loops give B' M_i B, B' M_i d and Σ M_i B x_i at a cost proportional to the number of missing
values. That is what lets a summary be centred again without reading Y again.
"""

from cython cimport floating
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint64_t


cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(uint64_t word)
    int count_bits "__builtin_popcountll"(uint64_t word)

cdef enum:
    STRIP = 64  # words; a strip's rows of B stay in cache while every curve uses them


cdef inline Py_ssize_t take_bit(uint64_t *word, Py_ssize_t w) noexcept nogil:
    """Clear the lowest set bit of a row's word w, and return its column."""
    cdef Py_ssize_t j = 64 * w + lowest_bit(word[0])
    word[0] &= word[0] - 1
    return j


def mark(const floating[:, :] Y, Py_ssize_t offset, uint64_t[:, ::1] gaps, int n_threads):
    """Set the bits of a block whose first column is column `offset` of the curves."""
    cdef Py_ssize_t rows = Y.shape[0], i, word, task
    cdef Py_ssize_t first_word = offset // 64, words = (offset + Y.shape[1] + 63) // 64 - first_word
    cdef bint by_curve = abs(Y.strides[1]) <= abs(Y.strides[0])
    for task in prange(rows if by_curve else words, nogil=True, num_threads=n_threads, schedule="static"):
        if by_curve:
            for word in range(first_word, first_word + words):
                gaps[task, word] |= nan_bits(Y, task, 64 * word - offset)
        else:
            for i in range(rows):
                gaps[i, first_word + task] |= nan_bits(Y, i, 64 * (first_word + task) - offset)


cdef inline uint64_t nan_bits(const floating[:, :] Y, Py_ssize_t i, Py_ssize_t start) noexcept nogil:
    cdef Py_ssize_t j, low = max(start, 0)
    cdef uint64_t word = 0
    for j in range(min(start + 64, Y.shape[1]) - 1, low - 1, -1):
        word = 2 * word + (Y[i, j] != Y[i, j])
    return word << (low - start)


def count(const uint64_t[:, ::1] gaps, int64_t[::1] per_row, int64_t[::1] per_column):
    """Add the number of missing values to each row's and each column's count."""
    cdef Py_ssize_t i, w, j
    cdef uint64_t word
    with nogil:
        for i in range(gaps.shape[0]):
            for w in range(gaps.shape[1]):
                word = gaps[i, w]
                if word:
                    per_row[i] += count_bits(word)
                while word:
                    j = take_bit(&word, w)
                    per_column[j] += 1


def gram(
    const uint64_t[:, ::1] gaps,
    const double[:, ::1] bands,
    const int32_t[::1] first,
    const double[::1] weights,
    double[:, :, ::1] grams,
    int n_threads,
):
    """grams[i] += B' M_i diag(weights) B, in the band layouts of `bspline`."""
    cdef Py_ssize_t i, order = grams.shape[2]
    for i in prange(gaps.shape[0], nogil=True, num_threads=n_threads, schedule="guided"):
        if order == 4:  # here and below, a constant lets the compiler unroll the cubic case
            gram_row(gaps[i], bands, first, weights, &grams[i, 0, 0], 4)
        else:
            gram_row(gaps[i], bands, first, weights, &grams[i, 0, 0], order)


cdef inline void gram_row(
    const uint64_t[::1] gaps, const double[:, ::1] bands, const int32_t[::1] first,
    const double[::1] weights, double *gram, Py_ssize_t order,
) noexcept nogil:
    cdef Py_ssize_t w, j, a, b
    cdef uint64_t word
    cdef double left
    for w in range(gaps.shape[0]):
        word = gaps[w]
        while word:
            j = take_bit(&word, w)
            for a in range(order):
                left = weights[j] * bands[a, j]
                for b in range(a, order):
                    gram[(first[j] + a) * order + b - a] += left * bands[b, j]


def adjoint(
    const uint64_t[:, ::1] gaps,
    const double[:, ::1] bands,
    const int32_t[::1] first,
    const double[::1] d,
    double[:, ::1] Z,
    int order,
    int n_threads,
):
    """Z[i] += B' M_i d."""
    cdef Py_ssize_t i
    for i in prange(gaps.shape[0], nogil=True, num_threads=n_threads, schedule="guided"):
        if order == 4:
            adjoint_row(gaps[i], bands, first, d, &Z[i, 0], 4)
        else:
            adjoint_row(gaps[i], bands, first, d, &Z[i, 0], order)


cdef inline void adjoint_row(
    const uint64_t[::1] gaps, const double[:, ::1] bands, const int32_t[::1] first, const double[::1] d,
    double *z, Py_ssize_t order,
) noexcept nogil:
    cdef Py_ssize_t w, j, k
    cdef uint64_t word
    cdef double height
    for w in range(gaps.shape[0]):
        word = gaps[w]
        while word:
            j = take_bit(&word, w)
            height = d[j]
            for k in range(order):
                z[first[j] + k] += bands[k, j] * height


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
    cdef Py_ssize_t strip, i, w, words = gaps.shape[1]
    for strip in prange((words + STRIP - 1) // STRIP, nogil=True, num_threads=n_threads, schedule="dynamic"):
        for i in range(gaps.shape[0]):
            for w in range(strip * STRIP, min(words, (strip + 1) * STRIP)):
                if order == 4:
                    expand_word(gaps[i, w], w, bands, first, &coefficients[i, 0], &sums[0], 4)
                else:
                    expand_word(gaps[i, w], w, bands, first, &coefficients[i, 0], &sums[0], order)


cdef inline void expand_word(
    uint64_t word, Py_ssize_t w, const double[:, ::1] bands, const int32_t[::1] first, const double *x,
    double *sums, Py_ssize_t order,
) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double total
    while word:
        j = take_bit(&word, w)
        total = sums[j]
        for k in range(order):
            total += bands[k, j] * x[first[j] + k]
        sums[j] = total
