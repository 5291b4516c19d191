"""Squared second differences of pixels; `bends.h` has the formula. Each thread takes a part of the rows."""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.stdint cimport int64_t


cdef extern from "bends.h" nogil:
    ctypedef struct face_bends:
        const char *Y
        Py_ssize_t row_stride, top, bottom, n_runs
        bint single, sum_rows
        const int64_t *runs
        const double *shift
        const double *weights
        double *totals

    void face_sum_bends(face_bends p, bint avx2)


def sum_bends(
    const floating[:, :] Y,  # IN (n, J), with the values of a row adjacent
    const double[::1] shift,  # IN (J,)
    const int64_t[:, ::1] runs,  # IN (any, 4)
    const double[::1] weights,  # IN (n,) or (J,)
    bint sum_rows,
    int n_threads,
    bint avx2,
):
    """The totals of each point if `sum_rows`, and otherwise of each row."""
    cdef Py_ssize_t part
    all_totals = np.zeros((n_threads, Y.shape[sum_rows]))
    if Y.shape[0] == 0 or runs.shape[0] == 0:
        return all_totals[0]
    cdef double[:, ::1] totals = all_totals
    cdef face_bends whole = face_bends(
        Y=<const char *>&Y[0, 0], row_stride=Y.strides[0], top=0, bottom=Y.shape[0], n_runs=runs.shape[0],
        single=floating is float, sum_rows=sum_rows, runs=&runs[0, 0], shift=&shift[0], weights=&weights[0],
        totals=&totals[0, 0],
    )
    with nogil:
        if n_threads == 1:  # even on one thread, a parallel loop costs a system call
            face_sum_bends(whole, avx2)
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                sum_part(whole, part, n_threads, &totals[part, 0], avx2)
    return all_totals.sum(axis=0)


cdef void sum_part(face_bends p, Py_ssize_t part, Py_ssize_t parts, double *totals, bint avx2) noexcept nogil:
    p.top, p.bottom, p.totals = p.bottom * part // parts, p.bottom * (part + 1) // parts, totals
    face_sum_bends(p, avx2)
