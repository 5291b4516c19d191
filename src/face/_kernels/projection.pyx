"""The streaming projection Z = (Y - shift) B; `pass.c` has the loops.

Threads take parts of Y: bands of curves, or stretches of the grid when the curves are few and long.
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
        bint single, skip_nan
        const double *shift
        const double *bands
        const int32_t *first
        const int32_t *run
        double *Z
        double *squares
        double *sums

    void face_pass_baseline(face_pass p)
    void face_pass_avx2(face_pass p)
    bint face_has_avx2()

HAS_AVX2 = face_has_avx2()

# More parts than threads, so that a core that is busy elsewhere delays little.
cdef Py_ssize_t PARTS_PER_THREAD = 4


def project(
    const floating[:, :] Y,
    const double[::1] shift,
    const double[:, :] bands,
    const int32_t[::1] first,
    const int32_t[::1] run,
    Py_ssize_t size,
    bint skip_nan,
    int n_threads,
    bint avx2,
):
    """With X = Y - shift: X B, the sum of squares of each row of X, and the sum of each column.

    B has `size` columns, and each of its `bands` is contiguous. NaN counts as zero if `skip_nan`.
    """
    cdef Py_ssize_t rows = Y.shape[0], columns = Y.shape[1], padded = size + bands.shape[0], part
    cdef bint by_column = abs(Y.strides[0]) < abs(Y.strides[1])
    # Short pieces of a contiguous line read slowly, so bands of curves must be deep if Y is by column.
    cdef bint split_rows = columns <= rows * padded and rows >= (1024 if by_column else 16) * n_threads
    cdef Py_ssize_t shared = columns if split_rows else rows * padded, parts = n_threads
    if n_threads > 1:  # as many as keep the copies under 1/128 of Y's values
        parts *= max(1, min(PARTS_PER_THREAD, rows * columns // (128 * shared * n_threads)))

    all_Z = np.zeros((1 if split_rows else parts, rows, padded))
    all_squares = np.zeros((len(all_Z), rows))
    all_sums = np.zeros((parts if split_rows else 1, columns))
    cdef double[:, :, ::1] Z = all_Z
    cdef double[:, ::1] squares = all_squares, sums = all_sums
    cdef face_pass whole = face_pass(
        Y=<const char *>&Y[0, 0], row_stride=Y.strides[0], column_stride=Y.strides[1],
        band_stride=bands.strides[0] // sizeof(double), width=bands.shape[0], z_stride=padded,
        top=0, bottom=rows, left=0, right=columns, single=floating is float, skip_nan=skip_nan,
        shift=&shift[0], bands=&bands[0, 0], first=&first[0], run=&run[0],
        Z=&Z[0, 0, 0], squares=&squares[0, 0], sums=&sums[0, 0],
    )
    for part in prange(parts, nogil=True, num_threads=n_threads, schedule="dynamic"):
        project_part(whole, part, parts, split_rows, avx2)
    return add_up(all_Z)[:, :size], add_up(all_squares), add_up(all_sums)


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
        p.top, p.bottom = cut(rows, part, parts), cut(rows, part + 1, parts)
        p.sums += part * columns
    else:
        p.left, p.right = cut(columns, part, parts), cut(columns, part + 1, parts)
        p.squares += part * rows
        p.Z += part * rows * p.z_stride
    if avx2:
        face_pass_avx2(p)
    else:
        face_pass_baseline(p)
