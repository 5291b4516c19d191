"""The variances of an adaptive fit's components, less what noise adds to them.

The curves have the weights w and the noise a_i b_j. A component has unit scores u and the raw loading
l = Σ_i u_i √w_i x_i, so the noise of that loading has the variance b_j Σ_i u_i² w_i a_i.
"""

import numpy as np

from libc.math cimport sqrt

from .dot cimport dot, total
from .rows_loops cimport Rows, rows_of, write_overlaps


def in_two_measures(
    const double[:, ::1] scores,  # IN (k, n)
    const double[:, ::1] loadings,  # IN (k, J)
    const double[::1] weights,  # IN (n,), w
    const double[::1] by_curve,  # IN (n,), a
    const double[::1] by_point,  # IN (J,), b
    const double[::1] quadrature,  # IN (J,)
    const double[::1] squares,  # IN (J,), Σ_i w_i x_i²
    int n_means,
    double whole,  # the results are scaled as if the squares had this sum
):
    """Each component's variance and, last, the signal's: a row of integrals, and one of sums over points."""
    cdef Py_ssize_t rank = scores.shape[0], n = weights.shape[0], n_points = squares.shape[0], i, j, k, row
    variances = np.empty((2, rank + 1))
    cdef double[:, ::1] out = variances
    cdef double[::1] work = np.empty(rank + 1 + max(n, n_points))
    cdef double *shares = &work[0]
    cdef double *terms = shares + rank + 1
    cdef const double *measure = &quadrature[0]
    cdef double scale = whole / total(&squares[0], n_points), noise
    cdef Rows U = rows_of(scores), L = rows_of(loadings)
    with nogil:
        for i in range(n):
            terms[i] = weights[i] * by_curve[i]
        write_overlaps(U, U, terms, shares, shares)
        shares[rank] = total(terms, n) - n_means * dot(terms, &weights[0], n)
        for j in range(n_points):
            terms[j] = 1 if quadrature[j] > 0 else 0
        for row in range(2):
            write_overlaps(L, L, measure, &out[row, 0], &out[row, 0])
            out[row, rank], noise = dot(measure, &squares[0], n_points), dot(measure, &by_point[0], n_points)
            for k in range(rank + 1):
                out[row, k] = scale * (out[row, k] - noise * shares[k])
            measure = terms
    return variances


def without_noise(const double[::1] values, const double[::1] ratios, double faint):
    """The variances e that show as the `values` (1 + e)(1 + ratio / e) beside unit noise.

    A value below the edge gets the share `faint` of the least e that would show, and keeps its order.
    """
    cdef Py_ssize_t k
    variances = np.empty(values.shape[0])
    cdef double[::1] out = variances
    for k in range(values.shape[0]):
        out[k] = spike(values[k], ratios[k], faint)
    return variances


def true_scales(
    const double[:, ::1] smooth,  # IN (k, J)
    const double[:, ::1] raw,  # IN (k, J)
    const double[::1] precision,  # IN (J,)
    double noise,  # the variance at unit precision
    const double[::1] ratios,  # IN (k,), of the dimension to the number of curves
    double faint,
):
    """The factors that give smooth loadings the variances of the raw ones along them, `without_noise`."""
    cdef Py_ssize_t k
    both = np.empty((2, smooth.shape[0]))
    cdef double[:, ::1] out = both
    cdef double size, product
    with nogil:
        write_overlaps(rows_of(smooth), rows_of(raw), &precision[0], &out[0, 0], &out[1, 0])
        for k in range(out.shape[1]):
            size, product = out[0, k] + 1e-300, out[1, k]  # a row may be all zeros
            out[0, k] = sqrt(spike(product / size * product / noise, ratios[k], faint) * noise) / sqrt(size)
    return both[0]


cdef inline double spike(double value, double ratio, double faint) noexcept nogil:
    cdef double middle = (value - 1 - ratio) / 2
    if middle > sqrt(ratio):
        return middle + sqrt(middle * middle - ratio)
    return faint * sqrt(ratio) * min(max(value, faint), 1 / faint)


def centred_scores(
    const double[:, ::1] scores,  # IN (k, n), u
    const double[::1] roots,  # IN (n,), √w
    const double[::1] other_weights,  # IN (n,), which sum to 1
    int n_means,
):
    """The curves' own scores u / √w, about their mean under the other weights if the fit has a mean."""
    cdef Py_ssize_t n = roots.shape[0], i, k
    cdef double mean
    centred = np.empty((scores.shape[0], n))
    cdef double[:, ::1] out = centred
    cdef double[::1] inverses = np.empty(n)
    with nogil:
        for i in range(n):
            inverses[i] = 1 / roots[i]
        for k in range(scores.shape[0]):
            for i in range(n):
                out[k, i] = scores[k, i] * inverses[i]
            mean = n_means * dot(&out[k, 0], &other_weights[0], n)
            for i in range(n):
                out[k, i] -= mean
    return centred
