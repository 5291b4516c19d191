"""The streaming projection Z = (Y - shift) B; `projection.h` has the formula.

Threads take parts of Y: batches of curves, or stretches of the grid when the curves are few and long.
Each part has its own copy of the totals that the parts share, and the copies are added in order.
"""

import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cython.parallel cimport prange
from libc.stdint cimport uint64_t

from .bspline cimport Bands
from .projection_loops cimport face_pass, face_project

cdef enum:
    PARTS_PER_THREAD = 4  # so that a core that is busy elsewhere delays little
    VALUES_PER_TOTAL = 128  # the parts' copies of the totals stay under this share of Y
    WORTH_ALIGNING = 1024  # values
    LEAST_ROWS = 16  # in a part
    LEAST_ROWS_BY_COLUMN = 1024  # short pieces of a contiguous line read slowly
    WHOLE_VECTORS = 8  # rows
    WHOLE_WORDS = 64  # columns; two threads must not set bits in one word


def project(
    Y,  # IN (n, m), float32 or float64
    const double[::1] shift,  # IN (m,)
    const double[::1] weights,  # IN (n,), or None for ones
    const double[::1] precision,  # IN (m,), or None if weights is
    uint64_t[:, ::1] gaps,  # IN and OUT (n, words), or None for the lean form, which has no weights
    Bands B,
    Py_ssize_t start,  # the point of B, and the bit of gaps, at which Y starts
    int n_threads,
):
    """Z, the sums of squares of the rows, and a 2 x m array of the columns' sums and sums of squares."""
    cdef face_pass whole = box_of(Y)
    cdef Py_ssize_t rows = whole.bottom, columns = whole.right, part, parts = n_threads
    cdef Py_ssize_t padded = B.size + B.values.shape[0] - B.order  # the bands are taken four at a time
    cdef bint by_column = abs(whole.row_stride) < abs(whole.column_stride)
    cdef Py_ssize_t least_rows = LEAST_ROWS_BY_COLUMN if by_column else LEAST_ROWS
    cdef bint split_rows = 2 * columns <= rows * padded and rows >= least_rows * n_threads
    cdef Py_ssize_t shared = 2 * columns if split_rows else rows * padded
    if n_threads > 1:
        parts *= max(1, min(PARTS_PER_THREAD, rows * columns // (VALUES_PER_TOTAL * shared * n_threads)))

    cdef Py_ssize_t row_copies = 1 if split_rows else parts, column_copies = parts if split_rows else 1
    all_Z = np.zeros((row_copies * rows, padded))
    all_row_squares = np.zeros(row_copies * rows)
    all_sums = aligned_zeros(column_copies * 2, columns)
    cdef double[:, ::1] Z = all_Z, sums = all_sums
    cdef double[::1] row_squares = all_row_squares

    whole.shift = &shift[0]
    if weights is not None:
        whole.weights = &weights[0]
        whole.precision = &precision[0]
    if gaps is not None:
        whole.gaps = &gaps[0, 0]
        whole.n_words = gaps.shape[1]
        whole.gap_offset = start
    whole.bands = &B.values[0, start]
    whole.band_stride = B.n_points
    whole.width = B.values.shape[0]
    whole.first = &B.first[start]
    whole.run = &B.run[start]
    whole.Z = &Z[0, 0]
    whole.z_stride = padded
    whole.row_squares = &row_squares[0]
    whole.sums = &sums[0, 0]
    whole.squares = &sums[1, 0]
    with nogil:
        if parts == 1:  # even on one thread, a parallel loop costs a system call
            face_project(whole)
        else:
            for part in prange(parts, num_threads=n_threads, schedule="dynamic"):
                project_part(whole, part, parts, split_rows)
    if padded > B.size:
        all_Z = all_Z[:, : B.size].copy()
    return add_up(all_Z, row_copies), add_up(all_row_squares, row_copies), add_up(all_sums, column_copies)


def aligned_zeros(Py_ssize_t rows, Py_ssize_t columns):
    """Zeros that start on a cache line, since a vector that straddles two is slow."""
    if rows * columns < WORTH_ALIGNING:
        return np.zeros((rows, columns))
    buffer = np.zeros(rows * columns + 8)
    cdef double[::1] values = buffer
    return np.ndarray((rows, columns), float, buffer, 64 - <size_t>&values[0] % 64)


cdef face_pass box_of(Y):
    """A pass that knows only where Y is. The caller keeps Y alive."""
    cdef face_pass p
    cdef Py_buffer view
    PyObject_GetBuffer(Y, &view, PyBUF_STRIDES)
    p.Y = <const char *>view.buf
    p.single = view.itemsize == sizeof(float)
    p.row_stride = view.strides[0]
    p.column_stride = view.strides[1]
    p.weights = p.precision = NULL
    p.gaps = NULL
    p.top = p.left = p.n_words = p.gap_offset = 0
    p.bottom = view.shape[0]
    p.right = view.shape[1]
    PyBuffer_Release(&view)
    return p


cdef add_up(stacked, Py_ssize_t copies):
    return stacked if copies == 1 else stacked.reshape(copies, -1, *stacked.shape[1:]).sum(axis=0)


cdef inline Py_ssize_t cut(
    Py_ssize_t length, Py_ssize_t part, Py_ssize_t parts, Py_ssize_t unit, Py_ssize_t offset
) noexcept nogil:
    """Where a part starts: `offset` short of a multiple of `unit`, unless it is the first."""
    if part == 0:
        return 0
    return min(length, (offset + length * part // parts + unit - 1) // unit * unit - offset)


cdef void project_part(
    face_pass p, Py_ssize_t part, Py_ssize_t parts, bint split_rows
) noexcept nogil:
    cdef Py_ssize_t rows = p.bottom, columns = p.right
    if split_rows:
        p.top = cut(rows, part, parts, WHOLE_VECTORS, 0)
        p.bottom = cut(rows, part + 1, parts, WHOLE_VECTORS, 0)
        p.sums += 2 * part * columns
        p.squares += 2 * part * columns
    else:
        p.left = cut(columns, part, parts, WHOLE_WORDS, p.gap_offset)
        p.right = cut(columns, part + 1, parts, WHOLE_WORDS, p.gap_offset)
        p.row_squares += part * rows
        p.Z += part * rows * p.z_stride
    face_project(p)
