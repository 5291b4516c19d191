"""Thin products with the curves; `thin.h` has the formula and `thin_loops.c` the loops.

Threads take parts of the longer axis. If that is summed, each part has its own totals, added in order.
"""

from cython cimport floating
from cython.parallel cimport prange
from libc.stdint cimport int32_t

from .projection import aligned_zeros


cdef extern from "thin.h" nogil:
    enum:
        UNIT "FACE_THIN_UNIT"

    ctypedef struct face_thin:
        const char *Y
        Py_ssize_t lines, places, line_stride, place_stride, rank, factor_stride, total_stride
        Py_ssize_t top, bottom, left, right
        bint single, lines_are_points, sum_lines, consecutive
        const int32_t *stencil
        const double *shift
        const double *factors
        const double *weights
        double *totals

    void face_multiply(face_thin p, bint avx2)

cdef enum:
    PARTS_PER_THREAD = 4  # so that a core that is busy elsewhere delays little
    LEAST_PART = 4096  # beyond one part for each thread; short pieces of a contiguous line read slowly


def multiply(
    const floating[:, :] Y,  # IN (n, J), J >= 2
    const double[::1] shift,  # IN (J,)
    factors,  # IN (rank, n) or (rank, J)
    weights,  # IN (n,) or (J,) for the squares; and again for the second differences, if wanted
    bint sum_curves,
    int n_threads,
    bint avx2,
    const int32_t[:, ::1] stencil=None,  # IN (3, J)
):
    """The products in `rank` rows; the sums of squares; and those of the second differences."""
    cdef bint by_column = abs(Y.strides[0]) < abs(Y.strides[1]) and stencil is None
    cdef Py_ssize_t rank = len(factors), padded = (rank + 3) // 4 * 4, part
    cdef Py_ssize_t summed = Y.shape[not sum_curves], kept = Y.shape[sum_curves]
    cdef Py_ssize_t parts = n_threads
    if n_threads > 1:
        parts *= max(1, min(PARTS_PER_THREAD, max(summed, kept) // (LEAST_PART * n_threads)))
    cdef bint split_summed = summed > kept

    operands = aligned_zeros(padded + 2, row_length(summed))
    operands[:rank, :summed] = factors
    for part in range(len(weights)):
        operands[padded + part, :summed] = weights[part]
    totals = aligned_zeros((parts if split_summed else 1) * (padded + 2), row_length(kept))
    cdef double[:, ::1] given = operands, out = totals
    cdef face_thin whole = face_thin(
        Y=<const char *>&Y[0, 0], single=floating is float, lines=Y.shape[by_column],
        places=Y.shape[not by_column], line_stride=Y.strides[by_column],
        place_stride=Y.strides[not by_column], lines_are_points=by_column, sum_lines=sum_curves != by_column,
        rank=padded, shift=&shift[0], factors=&given[0, 0], weights=&given[padded, 0], totals=&out[0, 0],
        factor_stride=given.shape[1], total_stride=out.shape[1],
        top=0, bottom=Y.shape[by_column], left=0, right=Y.shape[not by_column],
        consecutive=stencil is None and len(weights) == 2, stencil=NULL,
    )
    if stencil is not None:
        whole.stencil = &stencil[0, 0]
    with nogil:
        if parts == 1:  # even on one thread, a parallel loop costs a system call
            face_multiply(whole, avx2)
        else:
            for part in prange(parts, num_threads=n_threads, schedule="dynamic"):
                multiply_part(whole, part, parts, split_summed, avx2)
    if split_summed and parts > 1:
        totals = totals.reshape(parts, padded + 2, -1).sum(axis=0)
    return totals[:rank, :kept], totals[padded, :kept], totals[padded + 1, :kept]


cdef inline Py_ssize_t row_length(Py_ssize_t length) noexcept:
    """Whole units, and an odd number of cache lines so that rows do not evict one another."""
    return (length + 4 * UNIT - 1) // (4 * UNIT) * (4 * UNIT) + 2 * UNIT


cdef inline Py_ssize_t cut(Py_ssize_t length, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
    return min(length, (length * part // parts + 2 * UNIT - 1) // (2 * UNIT) * (2 * UNIT))


cdef void multiply_part(
    face_thin p, Py_ssize_t part, Py_ssize_t parts, bint split_summed, bint avx2
) noexcept nogil:
    if split_summed == p.sum_lines:
        p.top, p.bottom = cut(p.lines, part, parts), cut(p.lines, part + 1, parts)
    else:
        p.left, p.right = cut(p.places, part, parts), cut(p.places, part + 1, parts)
    if split_summed:
        p.totals += part * (p.rank + 2) * p.total_stride
    face_multiply(p, avx2)
