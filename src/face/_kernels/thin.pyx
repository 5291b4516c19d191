"""Thin products with the curves; `thin.h` has the formula and `thin_loops.c` the loops.

Threads take parts of the longer axis. Each part has its own copy of the totals that parts share, and the
copies are added in order.
"""

import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cython.parallel cimport prange
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from .rows_loops cimport LINE_VALUES, aligned
from .runtime cimport avx2  # no-cython-lint


cdef extern from "thin.h" nogil:
    enum:
        UNIT "FACE_THIN_UNIT"

    ctypedef struct face_thin:
        const char *Y
        Py_ssize_t lines, places, line_stride, place_stride, rank, factor_stride, total_stride
        Py_ssize_t top, bottom, left, right
        bint single, lines_are_points, sum_lines, with_squares
        const int32_t *stencil
        const double *shift
        const double *factors
        const double *weights
        const double *cross_weights
        double *totals
        double *cross_totals

    void face_multiply "FACE_CHOSEN(face_multiply)"(face_thin p)

cdef enum:
    PARTS_PER_THREAD = 4  # so that a core that is busy elsewhere delays little
    LEAST_PART = 4096  # beyond one part for each thread; short pieces of a contiguous line read slowly


def multiply(
    Y,  # IN (n, J), J >= 2, of float32 or float64
    const double[::1] shift,  # IN (J,)
    const double[:, :] factors,  # IN (rank, n) or (rank, J)
    bint sum_curves,
    int n_threads,
    const double[:] weights=None,  # IN (n,) or (J,), along the axis that is summed
    const double[:] cross_weights=None,  # IN (J,) or (n,), along the other axis
    const int32_t[:, ::1] stencil=None,  # IN (3, J)
    bint with_squares=True,
):
    """The products in `rank` rows; the two rows of sums that follow them; and the cross totals.

    The sums mean nothing unless their weights were given, and the first row only `with_squares`.
    """
    cdef face_thin whole = box_of(Y, stencil is None)
    cdef Py_ssize_t summed = factors.shape[1], kept = whole.lines * whole.places // summed
    cdef Py_ssize_t rank = factors.shape[0], padded = (rank + 3) // 4 * 4, parts = n_threads, part, k, a
    if n_threads > 1:
        parts *= max(1, min(PARTS_PER_THREAD, max(summed, kept) // (LEAST_PART * n_threads)))
    cdef bint split_summed = summed > kept
    cdef Py_ssize_t summed_length = row_length(summed), kept_length = row_length(kept)
    cdef Py_ssize_t copies = parts if split_summed else 1, cross_copies = 1 if split_summed else parts

    # One array has rows along the summed axis: factors, weights and cross totals. The other has the totals.
    cdef Py_ssize_t n_operands = (padded + 1 + cross_copies) * summed_length + kept_length
    cdef double[::1] operands = np.empty(n_operands + LINE_VALUES)
    results = np.zeros(copies * (padded + 2) * kept_length + LINE_VALUES)
    cdef double *given = aligned(&operands[0])
    cdef double *cross_totals = given + (padded + 1) * summed_length
    cdef double *cross_given = cross_totals + cross_copies * summed_length
    cdef double *row
    cdef double[::1] out = results
    cdef Py_ssize_t start = aligned(&out[0]) - &out[0]
    whole.sum_lines, whole.rank, whole.shift = sum_curves != whole.lines_are_points, padded, &shift[0]
    whole.factors, whole.factor_stride = given, summed_length
    whole.totals, whole.total_stride, whole.cross_totals = &out[start], kept_length, cross_totals
    whole.weights = NULL if weights is None else given + padded * summed_length
    whole.cross_weights = NULL if cross_weights is None else cross_given
    whole.with_squares, whole.stencil = with_squares and weights is not None, NULL
    if stencil is not None:
        whole.stencil = &stencil[0, 0]
    by_summed = np.empty(summed if whole.cross_weights else 0)
    cdef double[::1] cross_out = by_summed
    with nogil:
        for k in range(rank):
            row = given + k * summed_length
            if factors.strides[1] == sizeof(double):
                memcpy(row, &factors[k, 0], summed * sizeof(double))
            else:
                for a in range(summed):
                    row[a] = factors[k, a]
            memset(row + summed, 0, (summed_length - summed) * sizeof(double))
        memset(given + rank * summed_length, 0, (n_operands - rank * summed_length) * sizeof(double))
        for a in range(summed if whole.weights else 0):
            given[padded * summed_length + a] = weights[a]
        for a in range(kept if whole.cross_weights else 0):
            cross_given[a] = cross_weights[a]
        if parts == 1:  # even on one thread, a parallel loop costs a system call
            face_multiply(whole)
        else:
            for part in prange(parts, num_threads=n_threads, schedule="dynamic"):
                multiply_part(whole, part, parts, split_summed)
        add_copies(whole.totals, (padded + 2) * kept_length, copies)
        add_copies(cross_totals, summed_length, cross_copies)
        for a in range(cross_out.shape[0]):
            cross_out[a] = cross_totals[a]
    totals = np.ndarray((padded + 2, kept), float, results, 8 * start, (8 * kept_length, 8))
    return totals[:rank], totals[padded:], by_summed


cdef face_thin box_of(Y, bint may_turn):
    """A product that knows only where Y is, with its lines along the longer stride if it `may_turn`."""
    cdef face_thin p
    cdef Py_buffer view
    PyObject_GetBuffer(Y, &view, PyBUF_STRIDES)
    cdef bint by_column = may_turn and abs(view.strides[0]) < abs(view.strides[1])
    p.Y, p.single, p.lines_are_points = <const char *>view.buf, view.itemsize == 4, by_column
    p.lines, p.line_stride = view.shape[by_column], view.strides[by_column]
    p.places, p.place_stride = view.shape[not by_column], view.strides[not by_column]
    p.top, p.bottom, p.left, p.right = 0, p.lines, 0, p.places
    PyBuffer_Release(&view)
    return p


cdef void add_copies(double *totals, Py_ssize_t size, Py_ssize_t copies) noexcept nogil:
    cdef Py_ssize_t copy, a
    for copy in range(1, copies):
        for a in range(size):
            totals[a] += totals[copy * size + a]


cdef inline Py_ssize_t row_length(Py_ssize_t length) noexcept:
    """Whole units, and an odd number of cache lines so that rows do not evict one another."""
    return (length + 4 * UNIT - 1) // (4 * UNIT) * (4 * UNIT) + 2 * UNIT


cdef inline Py_ssize_t cut(Py_ssize_t length, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
    return min(length, (length * part // parts + 2 * UNIT - 1) // (2 * UNIT) * (2 * UNIT))


cdef void multiply_part(
    face_thin p, Py_ssize_t part, Py_ssize_t parts, bint split_summed
) noexcept nogil:
    if split_summed == p.sum_lines:
        p.top, p.bottom = cut(p.lines, part, parts), cut(p.lines, part + 1, parts)
    else:
        p.left, p.right = cut(p.places, part, parts), cut(p.places, part + 1, parts)
    if split_summed:
        p.totals += part * (p.rank + 2) * p.total_stride
    else:
        p.cross_totals += part * p.factor_stride
    face_multiply(p)
