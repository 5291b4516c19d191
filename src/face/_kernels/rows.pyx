"""Products of a few long rows; `rows.h` has the formulas. Each thread takes a part of the points."""

import numpy as np

from cython.parallel cimport prange


cdef extern from "rows.h" nogil:
    enum:
        PADDING "FACE_GRAM_PADDING"

    ctypedef struct face_rows:
        const double *X
        Py_ssize_t n_rows, n_points, stride, n_combinations, left, right
        const double *operand
        double *totals

    void face_gram(face_rows p, bint avx2)
    void face_squares(face_rows p, bint avx2)


def gram(const double[:, :] rows, const double[::1] weights, int n_threads, bint avx2):
    """The rows' inner products under the weights."""
    cdef Py_ssize_t m = rows.shape[0], part, a, b
    products = np.zeros((m, m))
    if m == 0:
        return products
    rows = with_adjacent_values(rows)
    cdef double[:, ::1] G = products
    cdef double[:, :, ::1] totals = np.zeros((n_threads, m + PADDING, m + PADDING))
    cdef face_rows whole = task(rows, &weights[0], 0)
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


def squares(const double[:, ::1] rotation, const double[:, :] rows, int n_threads, bint avx2):
    """At each point, the sum of squares of the rotated rows; and that of their second differences."""
    cdef Py_ssize_t part
    sums = np.zeros((2, rows.shape[1]))
    if rotation.shape[0] == 0:
        return sums
    rows = with_adjacent_values(rows)
    cdef double[:, ::1] totals = sums
    cdef face_rows whole = task(rows, &rotation[0, 0], rotation.shape[0])
    with nogil:
        if n_threads == 1:
            face_squares(part_of(whole, 0, 1, &totals[0, 0]), avx2)
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                face_squares(part_of(whole, part, n_threads, &totals[0, 0]), avx2)
    return sums


def near_pairs(
    const double[:, ::1] X, const Py_ssize_t[::1] order, const double[::1] limits, Py_ssize_t reach
):
    """The rows within `reach` in this order whose mean squared difference is under the later one's limit."""
    cdef Py_ssize_t a, b, j
    cdef double left
    pairs = []
    for a in range(order.shape[0]):
        for b in range(a + 1, min(a + reach + 1, order.shape[0])):
            left = limits[order[b]] * X.shape[1]
            for j in range(X.shape[1]):
                left -= (X[order[a], j] - X[order[b], j]) ** 2
                if left <= 0:
                    break
            else:
                pairs.append((order[a], order[b]))
    return pairs


cdef const double[:, :] with_adjacent_values(const double[:, :] rows):
    """The rows themselves may lie apart, as those of a thin product do."""
    return rows if rows.strides[1] == sizeof(double) else np.ascontiguousarray(rows)


cdef face_rows task(const double[:, :] rows, const double *operand, Py_ssize_t n_combinations):
    return face_rows(
        X=&rows[0, 0], n_rows=rows.shape[0], n_points=rows.shape[1],
        stride=rows.strides[0] // <Py_ssize_t>sizeof(double), operand=operand, n_combinations=n_combinations,
        totals=NULL, left=0, right=0,
    )


cdef inline face_rows part_of(face_rows p, Py_ssize_t part, Py_ssize_t parts, double *totals) noexcept nogil:
    p.left, p.right, p.totals = p.n_points * part // parts, p.n_points * (part + 1) // parts, totals
    return p
