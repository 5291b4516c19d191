"""The streaming projection Z = (Y - shift) B; `projection.h` has the formula and `pass.c` the loops.

Threads take parts of Y: batches of curves, or stretches of the grid when the curves are few and long.
Each part has its own copy of the totals that the parts share, and the copies are added in order.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.stdint cimport int32_t


cdef extern from "projection.h" nogil:
    ctypedef struct face_pass:
        const char *Y
        Py_ssize_t row_stride, column_stride, band_stride, width, z_stride, top, bottom, left, right
        bint single, lean
        const double *shift
        const double *weights
        const double *precision
        const double *bands
        const int32_t *first
        const int32_t *run
        double *Z
        double *row_squares
        double *sums
        double *squares

    void face_project(face_pass p, bint avx2)

cdef enum:
    PARTS_PER_THREAD = 4  # so that a core that is busy elsewhere delays little
    VALUES_PER_TOTAL = 128  # the parts' copies of the totals stay under this share of Y
    LEAST_ROWS = 16  # in a part
    LEAST_ROWS_BY_COLUMN = 1024  # short pieces of a contiguous line read slowly


def project(
    const floating[:, :] Y,  # IN (n, J)
    const double[::1] shift,  # IN (J,)
    const double[::1] weights,  # IN (n,), or None for the lean form
    const double[::1] precision,  # IN (J,), or None for the lean form
    const double[:, :] bands,  # IN (width, J), each row contiguous
    const int32_t[::1] first,  # IN (J,)
    const int32_t[::1] run,  # IN (J,)
    Py_ssize_t padded,  # the columns of Z: the largest `first` that the basis allows, plus width
    int n_threads,
    bint avx2,
):
    """Z, the sums of squares of the rows, and a 2 x J array of the columns' sums and sums of squares."""
    cdef Py_ssize_t rows = Y.shape[0], columns = Y.shape[1], part, parts = n_threads
    cdef bint lean = weights is None, by_column = abs(Y.strides[0]) < abs(Y.strides[1])
    cdef Py_ssize_t least_rows = LEAST_ROWS_BY_COLUMN if by_column else LEAST_ROWS
    cdef bint split_rows = 2 * columns <= rows * padded and rows >= least_rows * n_threads
    cdef Py_ssize_t shared = 2 * columns if split_rows else rows * padded
    if n_threads > 1:
        parts *= max(1, min(PARTS_PER_THREAD, rows * columns // (VALUES_PER_TOTAL * shared * n_threads)))

    all_Z = np.zeros((1 if split_rows else parts, rows, padded))
    all_row_squares = np.zeros((1 if split_rows else parts, rows))
    all_sums = aligned_totals(parts if split_rows else 1, columns)
    cdef double[:, :, ::1] Z = all_Z, sums = all_sums
    cdef double[:, ::1] row_squares = all_row_squares
    cdef face_pass whole = face_pass(
        Y=<const char *>&Y[0, 0], row_stride=Y.strides[0], column_stride=Y.strides[1],
        band_stride=bands.strides[0] // sizeof(double), width=bands.shape[0], z_stride=padded,
        top=0, bottom=rows, left=0, right=columns, single=floating is float, lean=lean,
        shift=&shift[0], weights=NULL, precision=NULL,
        bands=&bands[0, 0], first=&first[0], run=&run[0],
        Z=&Z[0, 0, 0], row_squares=&row_squares[0, 0], sums=&sums[0, 0, 0], squares=&sums[0, 1, 0],
    )
    if not lean:
        whole.weights = &weights[0]
        whole.precision = &precision[0]
    for part in prange(parts, nogil=True, num_threads=n_threads, schedule="dynamic"):
        project_part(whole, part, parts, split_rows, avx2)
    return add_up(all_Z), add_up(all_row_squares), add_up(all_sums)


cdef aligned_totals(Py_ssize_t copies, Py_ssize_t columns):
    """Zeros that start on a cache line, since a store that straddles two is slow."""
    buffer = np.zeros(2 * copies * columns + 8)
    cdef double[::1] values = buffer
    cdef Py_ssize_t start = (64 - <size_t>&values[0] % 64) // 8
    return buffer[start : start + 2 * copies * columns].reshape(copies, 2, columns)


cdef add_up(copies):
    return copies[0] if len(copies) == 1 else copies.sum(axis=0)


cdef inline Py_ssize_t cut(Py_ssize_t length, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
    """Where a part starts: at a multiple of 8, which keeps vectors whole."""
    return min(length, (length * part // parts + 7) // 8 * 8)


cdef void project_part(
    face_pass p, Py_ssize_t part, Py_ssize_t parts, bint split_rows, bint avx2
) noexcept nogil:
    cdef Py_ssize_t rows = p.bottom, columns = p.right
    if split_rows:
        p.top = cut(rows, part, parts)
        p.bottom = cut(rows, part + 1, parts)
        p.sums += 2 * part * columns
        p.squares += 2 * part * columns
    else:
        p.left = cut(columns, part, parts)
        p.right = cut(columns, part + 1, parts)
        p.row_squares += part * rows
        p.Z += part * rows * p.z_stride
    face_project(p, avx2)
