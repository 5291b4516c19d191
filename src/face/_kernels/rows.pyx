"""Sums and products of a few long rows. `rows.h` has the formula of their Gram matrix."""

import numpy as np

from cython.parallel cimport prange

from .dot cimport dot


cdef extern from "rows.h" nogil:
    enum:
        PADDING "FACE_GRAM_PADDING"

    ctypedef struct face_rows:
        const double *X
        Py_ssize_t n_rows, n_points, stride, left, right
        const double *weights
        double *totals

    void face_gram(face_rows p, bint avx2)

cdef enum:
    PANEL = 512  # points whose terms wait on the stack to be added


def gram(const double[:, :] rows, const double[::1] weights, int n_threads, bint avx2):
    """The rows' inner products under the weights. Each thread takes a part of the points."""
    cdef Py_ssize_t m = rows.shape[0], part, a, b
    products = np.zeros((m, m))
    if m == 0:
        return products
    cdef double[:, ::1] G = products
    cdef double[:, :, ::1] totals = np.zeros((n_threads, m + PADDING, m + PADDING))
    rows = with_adjacent_values(rows)
    cdef face_rows whole = face_rows(
        X=&rows[0, 0], n_rows=m, n_points=rows.shape[1], stride=rows.strides[0] // <Py_ssize_t>sizeof(double),
        weights=&weights[0], totals=NULL, left=0, right=0,
    )
    with nogil:
        if n_threads == 1:  # even on one thread, a parallel loop costs a system call
            face_gram(part_of(whole, 0, 1, &totals[0, 0, 0]), avx2)
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                face_gram(part_of(whole, part, n_threads, &totals[part, 0, 0]), avx2)
        for a in range(m):
            for b in range(a + 1):
                for part in range(n_threads):
                    G[a, b] += totals[part, a, b]
                G[b, a] = G[a, b]
    return products


def overlaps(const double[:, :] rows, const double[:, :] others, const double[::1] weights):
    """Each row's inner product with itself, and with the same row of `others`, under the weights."""
    cdef Py_ssize_t n = rows.shape[1], k, j, panel, start, length
    cdef double weighted[PANEL]
    cdef const double *x
    rows, others = with_adjacent_values(rows), with_adjacent_values(others)
    sums = np.zeros((2, rows.shape[0]))
    cdef double[:, ::1] out = sums
    with nogil:
        for k in range(rows.shape[0]):
            for panel in range((n + PANEL - 1) // PANEL):
                start = panel * PANEL
                x, length = &rows[k, start], min(n - start, PANEL)
                for j in range(length):
                    weighted[j] = x[j] * weights[start + j]
                out[0, k] += dot(weighted, x, length)
                out[1, k] += dot(weighted, &others[k, start], length)
    return sums[0], sums[1]


cdef const double[:, :] with_adjacent_values(const double[:, :] rows):
    """The rows themselves may lie apart, as those of a thin product do."""
    return rows if rows.strides[1] == sizeof(double) else np.ascontiguousarray(rows)


cdef inline face_rows part_of(face_rows p, Py_ssize_t part, Py_ssize_t parts, double *totals) noexcept nogil:
    p.left, p.right, p.totals = p.n_points * part // parts, p.n_points * (part + 1) // parts, totals
    return p
