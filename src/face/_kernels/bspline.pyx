"""B-spline design matrices in band form, and products with them.

Row j of B is zero but for `order` entries: B[j, first[j] + k] = bands[k, j]. `run[j]` counts the points
from j on that share first[j]. A symmetric band matrix is stored by rows, from the diagonal rightwards:
G[a, a + k] = gram[a, k].

With a knot at every point, first[j] rises or falls by one from point to point, but for the ends. Splines
over that diagonal stretch are vectorised along it, since its runs are too short.
"""

import numpy as np

from cython cimport final
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t
from scipy.linalg.cython_blas cimport idamax

from .dot cimport dot, four_dots
from .projection_loops cimport face_pass, face_project_rows
from .rows_loops cimport Rows, rows_of, some_rows

cdef enum:
    MAX_ORDER = 16

MAX_DEGREE = MAX_ORDER - 1

# A swing is large from this share of the largest on. Taking the largest itself would leave the sign of a
# sine, whose swings are equal, to rounding. The share is irrational, so that no tidy function ties with it.
cdef double LARGE_SWING = 0.618


def evaluate(
    const double[::1] x,  # IN (J,)
    const double[::1] knots,  # IN
    int degree,
    int derivative,
    double[:, ::1] bands,  # OUT (at least order, J)
    int32_t[::1] first,  # OUT (J,)
    int32_t[::1] run,  # OUT (J,)
):
    """Fill the rows of B, or of a derivative, at x in any order; `bands` comes in as zeros.

    `knots` rises strictly and has `degree` extra knots at each end.
    """
    cdef Py_ssize_t j, n = x.shape[0], last = knots.shape[0] - 2 * degree - 2, interval = -1
    cdef const double *edges = &knots[degree]
    cdef double inverse[MAX_ORDER][MAX_ORDER]
    cdef double row[MAX_ORDER]
    cdef int level, k
    with nogil:
        for j in range(n - 1, -1, -1):
            if interval < 0 or not edges[interval] <= x[j] < edges[interval + 1]:
                interval = locate(x[j], edges, last)
                for level in range(1, degree + 1):
                    for k in range(level):
                        inverse[level][k] = 1 / (edges[interval + k + 1] - edges[interval + k + 1 - level])
            first[j] = interval
            run[j] = run[j + 1] + 1 if j + 1 < n and first[j + 1] == interval else 1
            if derivative <= degree:
                de_boor(x[j], edges + interval, inverse, degree, derivative, row)
                for k in range(degree + 1):
                    bands[k, j] = row[k]


cdef inline Py_ssize_t locate(double x, const double *edges, Py_ssize_t last) noexcept nogil:
    """The interval that holds x; the first and last extend outwards."""
    cdef Py_ssize_t low = 0, high = last, middle
    while low < high:
        middle = (low + high + 1) // 2
        if x < edges[middle]:
            high = middle - 1
        else:
            low = middle
    return low


cdef inline void de_boor(
    double x, const double *edge, double inverse[MAX_ORDER][MAX_ORDER], int degree, int derivative, double *b
) noexcept nogil:
    """Raise the degree one level at a time; the last `derivative` levels differentiate instead."""
    cdef int level, k
    cdef double carry, share
    b[0] = 1
    for level in range(1, degree + 1):
        carry = 0
        for k in range(level):
            share = b[k] * inverse[level][k]
            if level <= degree - derivative:
                b[k] = carry + (edge[k + 1] - x) * share
                carry = (x - edge[k + 1 - level]) * share
            else:
                b[k] = carry - level * share
                carry = level * share
        b[level] = carry


@final
cdef class Bands:
    """B, and products with it. It keeps its arrays, as taking hold of one costs as much as a product."""

    def __init__(
        self,
        const double[:, ::1] values,  # (order, J), and rows of zeros up to a multiple of four
        const int32_t[::1] first,  # (J,)
        const int32_t[::1] run,  # (J,)
        int order,
        Py_ssize_t size,  # c
    ):
        self.values = values
        self.first = first
        self.run = run
        self.order = order
        self.size = size
        self.n_points = first.shape[0]

        cdef Py_ssize_t start = self.n_points // 2, stop = start, step = 0
        if order == 4 and self.n_points > 2:
            step = first[start + 1] - first[start]
        if abs(step) == 1:
            while start > 0 and first[start] - first[start - 1] == step:
                start -= 1
            while stop + 1 < self.n_points and first[stop + 1] - first[stop] == step:
                stop += 1
        if stop > start:  # the stretch's first and last points may be part of longer runs, so are left out
            self.diagonal_start, self.diagonal_stop, self.is_rising = start + 1, stop, step > 0

    def grams(
        self,
        const double[::1] weights,  # IN (J,)
        const int64_t[::1] starts,  # IN (n + 1,)
        Py_ssize_t width,  # at least order
        int n_threads,
    ):
        """The band of B' diag(weights) B, over the points from each of `starts` to the next."""
        cdef Py_ssize_t i, j, a, b
        cdef double left
        grams = np.zeros((starts.shape[0] - 1, self.size, width))
        cdef double[:, :, ::1] out = grams
        for i in prange(out.shape[0], nogil=True, num_threads=n_threads, schedule="guided"):
            for j in range(starts[i], starts[i + 1]):
                for a in range(self.order):
                    left = weights[j] * self.values[a, j]
                    for b in range(a, self.order):
                        out[i, self.first[j] + a, b - a] += left * self.values[b, j]
        return grams

    def project(self, const double[::1] y):
        """B'y."""
        projection = np.zeros(self.size)
        cdef double[::1] out = projection
        with nogil:
            self.add_projection(&y[0], 0, self.n_points, &out[0])
        return projection

    def project_rows(self, const double[:, ::1] rows, const double[::1] weights, int n_threads):
        """B' diag(weights) y of each row, where None stands for ones."""
        cdef Py_ssize_t part, top
        projections = np.zeros((rows.shape[0], self.size))
        cdef Rows Y = rows_of(rows), Z = rows_of(projections)
        cdef const double *P = NULL
        if weights is not None and self.n_points:
            P = &weights[0]
        with nogil:
            if n_threads == 1:  # even on one thread, a parallel loop costs a system call
                self.add_projections(Y, P, 0, Z.values)
            else:
                for part in prange((Y.count + 3) // 4, num_threads=n_threads, schedule="static"):
                    top = 4 * part
                    self.add_projections(some_rows(Y, top, top + 4), P, 0, Z.values + top * self.size)
        return projections

    def project_ragged(self, const double[::1] y, const int64_t[::1] starts, int n_threads):
        """B'y over the points from each of `starts` to the next."""
        cdef Py_ssize_t i, n = starts.shape[0] - 1 if self.n_points else 0
        projections = np.zeros((starts.shape[0] - 1, self.size))
        cdef double[:, ::1] out = projections
        for i in prange(n, nogil=True, num_threads=n_threads, schedule="guided"):
            self.add_projection(&y[0], starts[i], starts[i + 1], &out[i, 0])
        return projections

    def expand(self, const double[:, ::1] coefficients, int n_threads):
        """The spline of each row, at every point."""
        cdef Py_ssize_t i, n = coefficients.shape[0] if self.n_points else 0
        splines = np.empty((coefficients.shape[0], self.n_points))
        cdef double[:, ::1] out = splines
        with nogil:
            if n_threads == 1:  # even on one thread, a parallel loop costs a system call
                for i in range(n):
                    self.write_spline(&coefficients[i, 0], &out[i, 0])
            else:
                for i in prange(n, num_threads=n_threads, schedule="static"):
                    self.write_spline(&coefficients[i, 0], &out[i, 0])
        return splines

    def variances(self, const double[:, :, ::1] V, int n_threads):
        """diag(B V B') for each positive V in band form; rounding does not make it negative."""
        cdef Py_ssize_t i, n = V.shape[0] if self.n_points else 0
        variances = np.empty((V.shape[0], self.n_points))
        cdef double[:, ::1] out = variances
        with nogil:
            if n_threads == 1:  # even on one thread, a parallel loop costs a system call
                for i in range(n):
                    self.write_variance(&V[i, 0, 0], V.shape[2], &out[i, 0])
            else:
                for i in prange(n, num_threads=n_threads, schedule="static"):
                    self.write_variance(&V[i, 0, 0], V.shape[2], &out[i, 0])
        return variances

    def signs(self, const double[:, ::1] coefficients, bint backwards=False):
        """A column of the signs of each spline's first large swing, or `backwards` of its last."""
        cdef Py_ssize_t i, j
        cdef int n = self.n_points, one = 1
        cdef double top
        cdef double[::1] heights = np.empty(self.n_points)
        signs = np.empty((coefficients.shape[0], 1))
        cdef double[:, ::1] out = signs
        for i in range(coefficients.shape[0]):
            self.write_spline(&coefficients[i, 0], &heights[0])
            top = abs(heights[idamax(&n, &heights[0], &one) - 1])
            j = self.n_points - 1 if backwards else 0
            while abs(heights[j]) < LARGE_SWING * top:
                j += -1 if backwards else 1
            out[i, 0] = -1 if heights[j] < 0 else 1
        return signs

    cdef void add_projections(
        self, Rows Y, const double *weights, Py_ssize_t start, double *Z
    ) noexcept nogil:
        """Z += Y diag(weights) B, for the points from `start` on. NULL weights are ones."""
        cdef face_pass p
        if Y.length == 0:
            return
        p.Y, p.row_stride, p.precision = <const char *>Y.values, Y.stride * sizeof(double), weights
        p.Z, p.z_stride = Z, self.size
        p.bands, p.band_stride, p.width = &self.values[0, start], self.n_points, self.values.shape[0]
        p.first, p.top, p.bottom, p.left, p.right = &self.first[start], 0, Y.count, 0, Y.length
        face_project_rows(p)

    cdef void add_projection(
        self, const double *y, Py_ssize_t start, Py_ssize_t end, double *z
    ) noexcept nogil:
        cdef Py_ssize_t length, k
        if self.diagonal_start < self.diagonal_stop:
            self.add_projections(Rows(<double *>y + start, 1, end - start, 0), NULL, start, z)
            return
        while start < end:
            length = min(self.run[start], end - start)
            if self.order == 4:
                four_dots(&self.values[0, start], self.n_points, y + start, length, z + self.first[start])
            else:
                for k in range(self.order):
                    z[self.first[start] + k] += dot(&self.values[k, start], y + start, length)
            start += length

    cdef void write_variance(self, const double *V, Py_ssize_t width, double *out) noexcept nogil:
        if self.order == 4:  # a constant lets the compiler unroll the cubic case
            quadratic_runs(self.values, self.first, self.run, V, width, out, 4)
        else:
            quadratic_runs(self.values, self.first, self.run, V, width, out, self.order)

    cdef void write_spline(self, const double *coefficients, double *out) noexcept nogil:
        cdef Py_ssize_t left = self.diagonal_start, right = self.diagonal_stop, n = self.n_points
        if self.order != 4:
            expand_runs(self.values, self.first, self.run, coefficients, out, 0, n, self.order)
            return
        expand_runs(self.values, self.first, self.run, coefficients, out, 0, left, 4)
        expand_runs(self.values, self.first, self.run, coefficients, out, right, n, 4)
        if left == right:
            return
        coefficients += self.first[left]
        if self.is_rising:
            expand_diagonal(&self.values[0, left], n, coefficients, right - left, out + left, 1)
        else:
            expand_diagonal(&self.values[0, left], n, coefficients, right - left, out + left, -1)


cdef inline void expand_diagonal(
    const double *bands, Py_ssize_t n, const double *coefficients, Py_ssize_t length, double *out,
    Py_ssize_t step,
) noexcept nogil:
    cdef Py_ssize_t j
    cdef const double *x
    for j in range(length):
        x = coefficients + step * j
        out[j] = bands[j] * x[0] + bands[n + j] * x[1] + bands[2 * n + j] * x[2] + bands[3 * n + j] * x[3]


cdef inline void expand_runs(
    const double[:, ::1] bands, const int32_t[::1] first, const int32_t[::1] run,
    const double *coefficients, double *out, Py_ssize_t start, Py_ssize_t end, int order,
) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double local[MAX_ORDER]
    cdef double total
    while start < end:
        for k in range(order):
            local[k] = coefficients[first[start] + k]
        for j in range(start, start + run[start]):
            total = bands[0, j] * local[0]
            for k in range(1, order):
                total += bands[k, j] * local[k]
            out[j] = total
        start += run[start]


cdef inline void quadratic_runs(
    const double[:, ::1] bands, const int32_t[::1] first, const int32_t[::1] run, const double *V,
    Py_ssize_t width, double *out, int order,
) noexcept nogil:
    cdef Py_ssize_t start = 0, j, a, b
    cdef double local[MAX_ORDER][MAX_ORDER]
    cdef double total, row
    while start < first.shape[0]:
        for a in range(order):
            for b in range(a, order):
                local[a][b] = V[(first[start] + a) * width + b - a] * (1 if a == b else 2)
        for j in range(start, start + run[start]):
            total = 0
            for a in range(order):
                row = 0
                for b in range(a, order):
                    row += bands[b, j] * local[a][b]
                total += bands[a, j] * row
            out[j] = max(total, 0)
        start += run[start]
