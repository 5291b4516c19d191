"""An autoregression along a line, whose innovations have a variance at each point.

A window is ORDER + 1 consecutive observed values of a curve, and belongs to the point of its middle value. It
is whole if it spans no gap. Everything is averaged over both directions, so reversing the line changes
nothing.
"""

import numpy as np

from libc.math cimport sqrt

cdef enum:
    ORDER = 4
    WIDTH = ORDER + 1

REACH = ORDER


def lag_products(const double[:, :] rows, const double[::1] weights, bint only_whole):
    """The sum of the windows' outer products, each under its point's weight; and the number of windows."""
    cdef Py_ssize_t i, k, a, b, n, n_windows = 0
    cdef double[::1] values = np.empty(rows.shape[1])
    cdef Py_ssize_t[::1] points = np.empty(rows.shape[1], np.intp)
    cdef double sums[WIDTH][WIDTH]
    cdef double weight
    products = np.empty((WIDTH, WIDTH))
    cdef double[:, ::1] out = products
    with nogil:
        for a in range(WIDTH):
            for b in range(WIDTH):
                sums[a][b] = 0
        for i in range(rows.shape[0]):
            n = observed(rows[i], &values[0], &points[0])
            for k in range(n - ORDER):
                if only_whole and points[k + ORDER] - points[k] > ORDER:
                    continue
                n_windows += 1
                weight = weights[points[k + ORDER // 2]]
                for a in range(WIDTH):
                    for b in range(a + 1):
                        sums[a][b] += weight * values[k + a] * values[k + b]
        for a in range(WIDTH):
            for b in range(a + 1):
                out[a, b] = out[b, a] = (sums[a][b] + sums[ORDER - b][ORDER - a]) / 2
    return products, n_windows


def filters(const double[:, ::1] products, double ridge):
    """Row k gives the innovation of a value after k others. All have one variance, and the last ends in 1.

    They are the inverse of Cholesky's factor of the `lag_products`, with `ridge` added to the diagonal.
    """
    cdef Py_ssize_t k, a, b, earlier
    cdef double overlap
    inverse = np.zeros((WIDTH, WIDTH))
    cdef double[:, ::1] F = inverse
    for k in range(WIDTH):
        F[k, k] = 1
        for earlier in range(k + 1):  # the last step finds the row's own variance
            overlap = 0
            for a in range(k + 1):
                for b in range(earlier + 1):
                    overlap += F[k, a] * (products[a, b] + ridge * (a == b)) * F[earlier, b]
            for a in range(earlier + 1):
                if earlier < k:
                    F[k, a] -= overlap * F[earlier, a]
                else:
                    F[k, a] /= sqrt(max(overlap, ridge))
    return inverse / F[ORDER, ORDER]


def innovations(const double[:, :] rows, const double[::1] prediction, bint only_whole):
    """At each point, the mean square of its windows under the filter `prediction`; and their number."""
    cdef Py_ssize_t i, j, k, a, n
    cdef double[::1] values = np.empty(rows.shape[1])
    cdef Py_ssize_t[::1] points = np.empty(rows.shape[1], np.intp)
    cdef double forward, backward
    both = np.zeros((2, rows.shape[1]))
    cdef double[:, ::1] out = both
    with nogil:
        for i in range(rows.shape[0]):
            n = observed(rows[i], &values[0], &points[0])
            for k in range(n - ORDER):
                if only_whole and points[k + ORDER] - points[k] > ORDER:
                    continue
                forward = backward = 0
                for a in range(WIDTH):
                    forward += prediction[a] * values[k + a]
                    backward += prediction[ORDER - a] * values[k + a]
                j = points[k + ORDER // 2]
                out[0, j] += forward * forward + backward * backward
                out[1, j] += 1
        for j in range(rows.shape[1]):
            out[0, j] /= 2 * max(out[1, j], 1)
    return both


cdef inline Py_ssize_t observed(const double[:] row, double *values, Py_ssize_t *points) noexcept nogil:
    """Write the values that are not NaN and their points, and return their number."""
    cdef Py_ssize_t j, n = 0
    for j in range(row.shape[0]):
        values[n], points[n] = row[j], j
        n += row[j] == row[j]
    return n


def precision(
    const double[:, ::1] filters,  # IN (WIDTH, WIDTH): row k gives the innovation of a value after k others
    const double[::1] variances,  # IN (J,), by which the innovations' squares are divided
    double ridge,  # the share by which the diagonal is raised
):
    """The `scales` and the `couplings` of `refill.pyx`, for neighbours that are 1 to ORDER points apart."""
    cdef Py_ssize_t n = variances.shape[0], j, a, b, order, first, mirrored
    cdef double ahead, behind, product
    band = np.zeros((WIDTH, n))
    cdef double[:, ::1] out = band
    with nogil:
        for j in range(n):
            order = min(j, <Py_ssize_t>ORDER)
            first = j - order
            mirrored = n - 1 - first
            ahead, behind = 0.5 / variances[first + order // 2], 0.5 / variances[mirrored - order // 2]
            for a in range(order + 1):
                for b in range(a + 1):
                    product = filters[order, a] * filters[order, b]
                    out[a - b, first + b] += ahead * product
                    out[a - b, mirrored - a] += behind * product
        for j in range(n):
            out[0, j] = 1 / sqrt((1 + ridge) * out[0, j])
        for a in range(1, WIDTH):
            for j in range(n - a):
                out[a, j] *= out[0, j] * out[0, j + a]
    return band[0], band[1:]
