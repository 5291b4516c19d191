"""Unsmoothed loadings, and the roughness of each point; `tiles.h` has the formula and `tiles.c` the loops.

Threads take stretches of the grid, so they share no total.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange


cdef extern from "tiles.h" nogil:
    enum:
        FACE_MAX_SCORES, FACE_SPARE_COLUMNS

    ctypedef struct face_tiles:
        const char *Y
        Py_ssize_t row_stride, column_stride, rows, columns, left, right, rank
        bint single
        const double *shift
        const double *weights
        const double *scores
        const double *guess
        double *loadings
        double *roughness
        double *lost

    void face_regress(face_tiles p, bint avx2)

MAX_SCORES = FACE_MAX_SCORES

cdef enum:
    LONGEST = 4096  # points in one task, whose totals stay in L2
    TASKS_PER_THREAD = 2


def regress(
    const floating[:, :] Y,  # IN (n, J)
    const double[::1] shift,  # IN (J,)
    const double[::1] weights,  # IN (n,)
    const double[:, ::1] scores,  # IN (n, rank)
    const double[:, ::1] guess,  # IN (rank, J), or None if nothing is missing
    int n_threads,
    bint avx2,
):
    """The loadings, followed by a row for the roughness and one for its lost weight."""
    cdef Py_ssize_t columns = Y.shape[1], rank = scores.shape[1], part
    cdef Py_ssize_t stretch = min(columns // (TASKS_PER_THREAD * n_threads) // 8 * 8 + 8, LONGEST)
    totals = np.zeros((rank + 2, columns + FACE_SPARE_COLUMNS))
    cdef double[:, ::1] out = totals
    cdef face_tiles whole = face_tiles(
        Y=<const char *>&Y[0, 0], row_stride=Y.strides[0], column_stride=Y.strides[1], rows=Y.shape[0],
        columns=columns, left=0, right=0, rank=rank, single=floating is float, shift=&shift[0],
        weights=&weights[0], scores=&scores[0, 0], guess=NULL, loadings=&out[0, 0], roughness=&out[rank, 0],
        lost=&out[rank + 1, 0],
    )
    if guess is not None:
        whole.guess = &guess[0, 0]
    for part in prange((columns - 1) // stretch + 1, nogil=True, num_threads=n_threads, schedule="dynamic"):
        regress_stretch(whole, part * stretch, stretch, avx2)
    return totals[:, :columns]


cdef void regress_stretch(face_tiles p, Py_ssize_t left, Py_ssize_t stretch, bint avx2) noexcept nogil:
    p.left = left
    p.right = min(left + stretch, p.columns)
    face_regress(p, avx2)
