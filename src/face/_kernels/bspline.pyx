"""B-spline design matrices in band form, and products with them.

Row j of B is zero but for `order` entries: B[j, first[j] + k] = bands[k, j]. `run[j]` counts the points
from j on that share first[j]. A symmetric band matrix is stored by rows, from the diagonal rightwards:
G[a, a + k] = gram[a, k].
"""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t


cdef extern from "dot.h" nogil:
    double dot "face_dot"(const double *a, const double *b, Py_ssize_t n)
    void four_dots "face_four_dots"(
        const double *A, Py_ssize_t stride, const double *b, Py_ssize_t n, double *out
    )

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


def gram(
    const double[:, ::1] bands,  # IN (at least order, J)
    const int32_t[::1] first,  # IN (J,)
    const double[::1] weights,  # IN (J,)
    const int64_t[::1] starts,  # IN (n + 1,)
    double[:, :, ::1] grams,  # IN and OUT (n, c, at least order)
    int order,
    int n_threads,
):
    """grams[i] += B' diag(weights) B over points starts[i] to starts[i + 1]."""
    cdef Py_ssize_t i, j, a, b
    cdef double left
    for i in prange(grams.shape[0], nogil=True, num_threads=n_threads, schedule="guided"):
        for j in range(starts[i], starts[i + 1]):
            for a in range(order):
                left = weights[j] * bands[a, j]
                for b in range(a, order):
                    grams[i, first[j] + a, b - a] += left * bands[b, j]


def adjoint(
    const double[:, ::1] bands,  # IN (at least order, J)
    const int32_t[::1] first,  # IN (J,)
    const int32_t[::1] run,  # IN (J,)
    const double[::1] y,  # IN (J,)
    const int64_t[::1] starts,  # IN (n + 1,)
    double[:, ::1] out,  # IN and OUT (n, c)
    int order,
    int n_threads,
):
    """out[i] += B'y over points starts[i] to starts[i + 1]: the projection of ragged curves, or of one."""
    cdef Py_ssize_t i, start, stop, k
    for i in prange(out.shape[0], nogil=True, num_threads=n_threads, schedule="guided"):
        start = starts[i]
        while start < starts[i + 1]:
            stop = min(start + run[start], starts[i + 1])
            if order == 4:
                four_dots(&bands[0, start], bands.shape[1], &y[start], stop - start, &out[i, first[start]])
            else:
                for k in range(order):
                    out[i, first[start] + k] += dot(&bands[k, start], &y[start], stop - start)
            start = stop


def expand(
    const double[:, ::1] bands,  # IN (at least order, J)
    const int32_t[::1] first,  # IN (J,)
    const int32_t[::1] run,  # IN (J,)
    const double[:, ::1] coefficients,  # IN (n, c)
    double[:, ::1] out,  # OUT (n, J)
    int order,
    int n_threads,
):
    """out = coefficients B': a spline per row, at every point."""
    cdef Py_ssize_t i
    for i in prange(out.shape[0], nogil=True, num_threads=n_threads, schedule="static"):
        if order == 4:  # a constant lets the compiler unroll the cubic case
            expand_row(bands, first, run, &coefficients[i, 0], &out[i, 0], 4)
        else:
            expand_row(bands, first, run, &coefficients[i, 0], &out[i, 0], order)


cdef inline void expand_row(
    const double[:, ::1] bands, const int32_t[::1] first, const int32_t[::1] run,
    const double *coefficients, double *out, int order,
) noexcept nogil:
    cdef Py_ssize_t start = 0, j, k
    cdef double local[MAX_ORDER]
    cdef double total
    while start < first.shape[0]:
        for k in range(order):
            local[k] = coefficients[first[start] + k]
        for j in range(start, start + run[start]):
            total = bands[0, j] * local[0]
            for k in range(1, order):
                total += bands[k, j] * local[k]
            out[j] = total
        start += run[start]


def quadratic(
    const double[:, ::1] bands,  # IN (at least order, J)
    const int32_t[::1] first,  # IN (J,)
    const int32_t[::1] run,  # IN (J,)
    const double[:, ::1] V,  # IN (c, at least order)
    double[::1] out,  # OUT (J,)
    int order,
):
    """out = diag(B V B') for a positive V in band form; rounding does not make it negative."""
    with nogil:
        if order == 4:
            quadratic_runs(bands, first, run, V, &out[0], 4)
        else:
            quadratic_runs(bands, first, run, V, &out[0], order)


cdef inline void quadratic_runs(
    const double[:, ::1] bands, const int32_t[::1] first, const int32_t[::1] run, const double[:, ::1] V,
    double *out, int order,
) noexcept nogil:
    cdef Py_ssize_t start = 0, j, a, b
    cdef double local[MAX_ORDER][MAX_ORDER]
    cdef double total, row
    while start < first.shape[0]:
        for a in range(order):
            for b in range(a, order):
                local[a][b] = V[first[start] + a, b - a] * (1 if a == b else 2)
        for j in range(start, start + run[start]):
            total = 0
            for a in range(order):
                row = 0
                for b in range(a, order):
                    row += bands[b, j] * local[a][b]
                total += bands[a, j] * row
            out[j] = max(total, 0)
        start += run[start]


def outer(
    const double[:, ::1] left,  # IN (c, n)
    const double[:, ::1] right,  # IN (c, n)
    double[:, ::1] band,  # OUT (c, width), which comes in as zeros
):
    """The band of a symmetric left right'."""
    cdef Py_ssize_t size = band.shape[0], a, k
    with nogil:
        for a in range(size):
            for k in range(min(band.shape[1], size - a)):
                band[a, k] = dot(&left[a, 0], &right[a + k, 0], left.shape[1])


def orient(const double[:, ::1] heights, double[:, :] coefficients):
    """Negate each spline whose first large swing in `heights` is down."""
    cdef Py_ssize_t i, j
    cdef double top
    for i in range(heights.shape[0]):
        top = 0
        for j in range(heights.shape[1]):
            top = max(top, abs(heights[i, j]))
        j = 0
        while abs(heights[i, j]) < LARGE_SWING * top:
            j += 1
        if heights[i, j] < 0:
            for j in range(coefficients.shape[1]):
                coefficients[i, j] *= -1
