"""The normal equations, at each point, of a regression whose groups of curves have random intercepts.

At a point, let a group have n observed values y, whose rows x of the design matrix sum to s. If its intercept
has `ratio` times the variance of a value's own error, then with the pull u = ratio / (1 + n ratio)

    X'Wy = Σ (x - u s) y    and    X'WX = Σ x x' - u s s'.

Both are summed over the groups of a batch. The gaps are bits as in `gaps.pyx`, and may be None.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange, threadid
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from .runtime cimport avx2  # no-cython-lint


cdef extern from "grouped.h" nogil:
    enum:
        CURVES "FACE_CURVES"

    ctypedef struct face_curves:
        const char **curves
        Py_ssize_t step, n_points, n_sums
        bint single
        const double *shift
        const double *factors
        double *const *sums

    void face_add_curves "FACE_CHOSEN(face_add_curves)"(face_curves p)

cdef enum:
    TILE = 4040  # points; sums over so many stay in cache, where rows so far apart do not collide
    WORD = 64  # bits


cdef struct Study:
    const double *X
    const int64_t *members
    const int64_t *starts
    const int64_t *batches
    const uint64_t *gaps
    Py_ssize_t n_terms, n_words
    double ratio


cdef struct Tile:  # of rows `top` to `bottom` of Y, and of `n_points` from `left` on
    const char *values
    Py_ssize_t top, bottom, left, n_points, row_step


def add_products(
    const floating[:, :] block,  # IN: the values of Y from row `top` and column `left` on
    Py_ssize_t top,
    Py_ssize_t left,
    const double[::1] shift,  # IN (J,): is taken from Y
    const double[:, ::1] X,  # IN (I, p)
    const int64_t[::1] members,  # IN: rows of Y, group by group
    const int64_t[::1] starts,  # IN (G + 1,): where each group's members start
    const int64_t[::1] batches,  # IN (G,): the batch of each group
    double ratio,
    const uint64_t[:, ::1] gaps,  # IN (I, words)
    const int64_t[::1] groups,  # IN: those that have rows in the block, best batch by batch
    double[:, :, ::1] products,  # IN and OUT (p, K, J)
    int n_threads,
):
    """Add the block's part of X'Wy to the products of each batch."""
    cdef Study study = study_of(X, members, starts, batches, ratio, gaps)
    cdef Py_ssize_t p = X.shape[1], width = block.shape[1], step = min(TILE, (width - 1) // n_threads + 1)
    cdef Py_ssize_t part, first
    cdef double[:, :, ::1] work = np.empty((n_threads, p + 2, TILE))
    cdef double[:, :, ::1] factors = np.empty((n_threads, p + 1, 4 * CURVES))  # a cache line for each thread
    cdef size_t[:, ::1] sums = np.empty((n_threads, p + 8), np.uintp)
    for part in prange((width - 1) // step + 1, nogil=True, num_threads=n_threads, schedule="dynamic"):
        first = part * step
        add_tile(
            &study,
            Tile(
                <const char *>&block[0, first], top, top + block.shape[0], left + first,
                min(step, width - first), block.strides[0],
            ),
            block.strides[1], floating is float, &shift[0], groups, products, &work[threadid(), 0, 0],
            &factors[threadid(), 0, 0], <double **>&sums[threadid(), 0],
        )


cdef void add_tile(
    const Study *study, Tile tile, Py_ssize_t step, bint single, const double *shift,
    const int64_t[::1] groups, double[:, :, ::1] products, double *observed, double *factors, double **sums,
) noexcept nogil:
    """Curves of one batch wait until there are enough of them.

    Without gaps, u s is the same at every point and is taken from x. With them, the group's values get a sum
    of their own, which is multiplied by it afterwards.
    """
    cdef Py_ssize_t p = study.n_terms, n_waiting = 0, place, group, batch, member, row, j, k
    cdef double *pulls = observed + p * TILE
    cdef bint has_gaps
    cdef face_curves waiting
    waiting.step, waiting.single, waiting.n_points = step, single, tile.n_points
    waiting.shift, waiting.factors, waiting.sums, waiting.n_sums = shift + tile.left, factors, sums, p
    sums[p], batch = pulls + TILE, -1
    for place in range(groups.shape[0]):
        group = groups[place]
        has_gaps = study.ratio > 0 and lacks_any(study, group, tile.left, tile.n_points)
        if has_gaps or study.batches[group] != batch:
            add_waiting(waiting, factors, n_waiting)
            n_waiting, batch = 0, study.batches[group]
            for k in range(p):
                sums[k] = &products[k, batch, tile.left]
        observed_sums(study, group, tile.left, tile.n_points * has_gaps, observed)
        memset(sums[p], 0, tile.n_points * has_gaps * sizeof(double))
        waiting.n_sums = p + has_gaps
        for member in range(study.starts[group], study.starts[group + 1]):
            row = study.members[member]
            if not tile.top <= row < tile.bottom:
                continue
            waiting.curves[n_waiting] = tile.values + (row - tile.top) * tile.row_step
            factors[p * CURVES + n_waiting] = 1
            for k in range(p):
                factors[k * CURVES + n_waiting] = study.X[row * p + k] - (
                    0 if has_gaps else pulls[0] * observed[k * TILE]
                )
            n_waiting += 1
            if n_waiting == CURVES:
                add_waiting(waiting, factors, n_waiting)
                n_waiting = 0
        if has_gaps:
            add_waiting(waiting, factors, n_waiting)
            n_waiting = 0
            for k in range(p):
                for j in range(tile.n_points):
                    sums[k][j] -= pulls[j] * observed[k * TILE + j] * sums[p][j]
    add_waiting(waiting, factors, n_waiting)


cdef inline void add_waiting(face_curves waiting, double *factors, Py_ssize_t count) noexcept nogil:
    """Add so many curves. The first takes the other places too, with no weight."""
    cdef Py_ssize_t c, k
    if count == 0:
        return
    for c in range(count, CURVES):
        waiting.curves[c] = waiting.curves[0]
        for k in range(waiting.n_sums):
            factors[k * CURVES + c] = 0
    face_add_curves(waiting)


def remove_gaps(
    double[:, :, :, ::1] grams,  # IN and OUT (K, p, p, n): at n points from `left` on
    Py_ssize_t left,
    const double[:, ::1] X,  # the rest is as in `add_products`
    const int64_t[::1] members,
    const int64_t[::1] starts,
    const int64_t[::1] batches,
    double ratio,
    const uint64_t[:, ::1] gaps,
):
    """Turn each batch's X'WX of complete curves into that of the values that are observed at each point."""
    cdef Study study = study_of(X, members, starts, batches, ratio, gaps)
    cdef Py_ssize_t p = X.shape[1], width = grams.shape[3], tile, first, n, group, member, row, j, a, b
    cdef double[:, ::1] sums = np.empty((p + 1, TILE)), whole = np.empty((p + 1, TILE))
    cdef double[::1] lacks = np.empty(TILE)
    cdef double *out
    cdef double product
    with nogil:
        for tile in range((width - 1) // TILE + 1):
            first = tile * TILE
            n = min(TILE, width - first)
            for group in range(batches.shape[0]):
                if not lacks_any(&study, group, left + first, n):
                    continue
                for member in range(starts[group], starts[group + 1]):
                    row = members[member]
                    if not unpack(&gaps[row, 0], left + first, n, &lacks[0]):
                        continue
                    for a in range(p):
                        for b in range(a + 1):
                            out, product = &grams[batches[group], a, b, first], X[row, a] * X[row, b]
                            for j in range(n):
                                out[j] -= product * lacks[j]
                if ratio == 0:
                    continue
                observed_sums(&study, group, 0, 0, &whole[0, 0])
                observed_sums(&study, group, left + first, n, &sums[0, 0])
                for a in range(p):
                    for b in range(a + 1):
                        out = &grams[batches[group], a, b, first]
                        product = whole[a, 0] * whole[b, 0] * whole[p, 0]
                        for j in range(n):
                            out[j] += product - sums[a, j] * sums[b, j] * sums[p, j]
        for group in range(grams.shape[0]):
            for a in range(p):
                for b in range(a):
                    for j in range(width):
                        grams[group, b, a, j] = grams[group, a, b, j]


cdef Study study_of(
    const double[:, ::1] X, const int64_t[::1] members, const int64_t[::1] starts, const int64_t[::1] batches,
    double ratio, const uint64_t[:, ::1] gaps,
):
    cdef Study study = Study(&X[0, 0], &members[0], &starts[0], &batches[0], NULL, X.shape[1], 0, ratio)
    if gaps is not None:
        study.gaps, study.n_words = &gaps[0, 0], gaps.shape[1]
    return study


cdef bint has_bits(const uint64_t *bits, Py_ssize_t left, Py_ssize_t n) noexcept nogil:
    """Whether any bit is set in the words that hold these n points."""
    cdef Py_ssize_t word
    for word in range(left // WORD, (left + n - 1) // WORD + 1):
        if bits[word]:
            return True
    return False


cdef bint lacks_any(const Study *study, Py_ssize_t group, Py_ssize_t left, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t member
    for member in range(study.starts[group], study.starts[group + 1] if study.gaps else 0):
        if has_bits(study.gaps + study.members[member] * study.n_words, left, n):
            return True
    return False


cdef bint unpack(const uint64_t *bits, Py_ssize_t left, Py_ssize_t n, double *lacks) noexcept nogil:
    """Write 1 for each of n points that a curve lacks, and otherwise 0; or return false if it lacks none."""
    cdef Py_ssize_t j
    if not has_bits(bits, left, n):
        return False
    for j in range(n):
        lacks[j] = <int>((bits[<size_t>(left + j) // WORD] >> (<size_t>(left + j) % WORD)) & 1)
    return True


cdef void observed_sums(
    const Study *study, Py_ssize_t group, Py_ssize_t left, Py_ssize_t n, double *sums
) noexcept nogil:
    """Write p rows of a group's s, and one of its u, at n points; or if n is 0, those of complete curves."""
    cdef Py_ssize_t p = study.n_terms, first = study.starts[group], last = study.starts[group + 1]
    cdef Py_ssize_t member, k, j
    cdef double lacks[TILE]
    cdef double x
    for k in range(p + 1):
        x = 0
        for member in range(first, last):
            x += study.X[study.members[member] * p + k] if k < p else 1
        for j in range(max(n, 1)):
            sums[k * TILE + j] = x
    for member in range(first, last if n else first):
        if unpack(study.gaps + study.members[member] * study.n_words, left, n, lacks):
            for k in range(p + 1):
                x = study.X[study.members[member] * p + k] if k < p else 1
                for j in range(n):
                    sums[k * TILE + j] -= x * lacks[j]
    for j in range(max(n, 1)):
        sums[p * TILE + j] = study.ratio / (1 + study.ratio * sums[p * TILE + j])
