"""One curve smoothed by a P-spline with its own GCV, in the coordinates of `_splines/space.py`."""

import numpy as np

from .bspline cimport Bands
from .dot cimport dot, row_times, times_column, total
from .scan cimport Scan


def smooth_curve(
    Bands B,
    const double[::1] precision,  # IN (J,), or None for ones
    const double[:, ::1] transform,  # IN (c, m)
    Scan scan,
    double n_points,  # that have any precision
    const double[::1] y,  # IN (J,)
    const double[::1] left_out,  # IN (J,), or None
):
    """The coefficients of the smooth of y - left_out, and y less that smooth."""
    cdef Py_ssize_t length = y.shape[0], size = transform.shape[0], rank = transform.shape[1], j, a
    coefficients = np.zeros(size)
    residual = np.empty(length)
    cdef double[::1] x = coefficients, r = residual, work = np.empty(2 * rank)
    cdef double *coordinates = &work[0]
    cdef double *energy = &work[rank]
    cdef double level, squares, smoothing
    with nogil:
        level = total(&y[0], length) / length  # taken out first, so that an offset cancels no digits
        for j in range(length):
            r[j] = y[j] - level - (0 if left_out is None else left_out[j])
        squares = dot(&r[0], &r[0], length) if precision is None else weigh(&r[0], &precision[0], length)
        B.add_projection(&r[0], 0, length, &x[0])
        row_times(&x[0], &transform[0, 0], size, rank, coordinates)

        for a in range(rank):
            energy[a] = coordinates[a] * coordinates[a]
        smoothing = scan.minimise(energy, squares - total(energy, rank), n_points, 1)
        for a in range(rank):
            coordinates[a] /= 1 + smoothing * scan.s[a]

        times_column(&transform[0, 0], size, rank, coordinates, &x[0])
        B.write_spline(&x[0], &r[0])
        for j in range(length):
            r[j] = y[j] - level - r[j]
        for a in range(size):
            x[a] += level
    return coefficients, residual


cdef double weigh(double *y, const double *precision, Py_ssize_t n) noexcept nogil:
    """Turn y into P y, and return y'Py."""
    cdef double squares = 0
    cdef Py_ssize_t j
    for j in range(n):
        squares += precision[j] * y[j] * y[j]
        y[j] *= precision[j]
    return squares
