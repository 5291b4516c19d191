"""New values for the gaps of curves x = L ξ + e, at a cost that is set by the gaps.

The field e has the precision C = D⁻¹ K D⁻¹. D holds the `scales`. K has ones on its diagonal, and entry
[k, j] of the `couplings` between point j and the neighbour after it in direction k.

A curve comes with its gaps m filled by any values. For X = [L, x], let H solve C[m, m] H = (C X)[m]. Then
X - H is X with its gaps interpolated, and its inner products A = X'CX - H'(C X)[m] are those of the observed
points. They give ξ, as a regression of the curve on loadings of its own, L + X β u'. The gaps then change by
a mixture of the columns of H.

Along a line C[m, m] is a band, and is factorised. On a lattice H is found by conjugate gradients.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from .conjugate cimport solve_sparse
from .dot cimport dot
from .runtime cimport avx2  # no-cython-lint


cdef extern from "refill.h" nogil:
    void lower_product "FACE_CHOSEN(face_lower_product)"(
        const double *left, const double *right, Py_ssize_t n, Py_ssize_t width, double *out
    )
    void subtract_outer "FACE_CHOSEN(face_subtract_outer)"(
        double *matrix, Py_ssize_t n, Py_ssize_t width, const double *factors, const double *row
    )

cdef enum:
    N_PANELS = 5  # of a row for each missing point: C X, H, and the solver's residual, direction and product
    N_SQUARES = 4  # of the width of a panel: the lost products, A, what its pivots leave, and single rows
    WIDTH = 5  # of the band along a line, which has four directions
    STRETCH = 256  # points that stay in cache
    MOST_STEPS = 5000  # of that solver

cdef double TOLERANCE = 1e-4  # relative, for the norm of its residual
cdef double ROUNDING = 1e-12  # of a complete curve's information; so much keeps a precision definite

ctypedef struct Field:
    Py_ssize_t n_points, n_directions
    bint is_band
    const double *scales
    const double *couplings
    const int32_t *neighbours

ctypedef struct Regression:
    int rank, width
    const double *weighted
    const double *inner
    const double *floors
    const double *prior
    double inflation, n_pseudo, least_factor


def times_precision(
    const double[:, ::1] rows,  # IN (r, J)
    const double[::1] scales,  # IN (J,)
    const double[:, ::1] couplings,  # IN (directions, J)
    const int32_t[:, :, ::1] neighbours,  # IN (directions, 2, J): before and after; j itself if there is none
    bint is_band,  # whether the neighbours in direction k are k + 1 points away
):
    """The rows times C."""
    cdef Py_ssize_t n = rows.shape[1], i, j, d
    cdef Py_ssize_t inner = max(n - 2 * WIDTH, 0) if is_band else 0  # points whose neighbours need no look-up
    cdef Field field = field_of(scales, couplings, neighbours, is_band)
    product = np.empty((rows.shape[0], n))
    cdef double[:, ::1] out = product
    cdef double[::1] x = np.empty(n), inverses = np.reciprocal(scales)
    cdef double total
    with nogil:
        for i in range(rows.shape[0]):
            for j in range(n):
                x[j] = rows[i, j] * inverses[j]
            for j in range(WIDTH, WIDTH + inner):
                total = x[j]
                for d in range(1, WIDTH):
                    total += couplings[d - 1, j] * x[j + d] + couplings[d - 1, j - d] * x[j - d]
                out[i, j] = total * inverses[j]
            for d in range(n - inner):
                j = d if d < WIDTH else d + inner
                out[i, j] = at_point(field, &x[0], j) * inverses[j]
    return product


def refill(
    const floating[:, :] Y,  # IN (n, J). NaN is taken for the centre
    const uint64_t[:, ::1] gaps,  # IN (n, words), as in `gaps.pyx`
    const int64_t[::1] starts,  # IN (n + 1,): where each curve's new values start
    const double[::1] centre,  # IN (J,): x = y - centre
    const double[::1] scales,
    const double[:, ::1] couplings,
    const int32_t[:, :, ::1] neighbours,
    bint is_band,
    const double[:, ::1] weighted,  # IN (J, w): D C L, then zeros up to a multiple of four that is over r
    const double[:, ::1] inner,  # IN (r, r): L'CL
    const double[::1] floors,  # IN (r,): a complete curve's information on each ξ that counts as none
    const double[:, ::1] prior,  # IN (r + 1, r): the precision of ξ, and that times its mean
    const double[:, ::1] curves,  # IN (n, 3 r + 3): x'CL, u, β, x's factor as the response, and the weight
    double inflation,  # the field's factor is this times the mean square of a curve's residuals
    double n_pseudo,  # residuals of size 1 are added to those
    double least_factor,
    int n_threads,
):
    """The new values; three things for each curve; and the weighted sum of the covariances of ξ.

    The three are the change of x'CL, the sum of the squared changes of x, and the field's factor.
    """
    cdef Py_ssize_t n = Y.shape[0], J = Y.shape[1], r = inner.shape[0], sides = 2 * couplings.shape[0]
    cdef Py_ssize_t i, j, part, longest = 0, w = weighted.shape[1], panels = 1 if is_band else N_PANELS
    cdef double deviation
    for i in range(n):
        longest = max(longest, starts[i + 1] - starts[i])
    new_values, by_curve = np.empty(starts[n] - starts[0] + 1), np.zeros((n, r + 2))
    by_thread = np.zeros((n_threads, r * r + 1))
    cdef double[::1] values = new_values
    cdef double[:, ::1] results = by_curve, covariances = by_thread
    cdef Py_ssize_t per_point = panels * w + sides + 1
    cdef double[:, ::1] work = np.empty((n_threads, J + longest * per_point + N_SQUARES * w * w))
    cdef int32_t[:, ::1] indices = np.full((n_threads, J + longest * (sides + 1)), -1, np.int32)
    cdef Field field = field_of(scales, couplings, neighbours, is_band)
    cdef Regression model = Regression(
        r, w, &weighted[0, 0], NULL, NULL, NULL, inflation, n_pseudo, least_factor
    )
    if r:
        model.inner, model.floors, model.prior = &inner[0, 0], &floors[0], &prior[0, 0]
    for part in prange(n_threads, nogil=True, num_threads=n_threads, schedule="static"):
        i = part
        while i < n:
            if starts[i + 1] > starts[i]:
                for j in range(J):
                    deviation = (Y[i, j] - centre[j]) / scales[j]
                    work[part, j] = deviation if deviation == deviation else 0
                refill_curve(
                    field, model, &gaps[i, 0], &centre[0], &curves[i, 0], &values[starts[i] - starts[0]],
                    &results[i, 0], &covariances[part, 0], &work[part, 0], &indices[part, 0],
                )
            i = i + n_threads
    return new_values[: starts[n] - starts[0]], by_curve, by_thread[:, : r * r].sum(axis=0).reshape(r, r)


cdef Field field_of(
    const double[::1] scales, const double[:, ::1] couplings, const int32_t[:, :, ::1] neighbours,
    bint is_band,
) noexcept:
    return Field(
        scales.shape[0], couplings.shape[0], is_band, &scales[0], &couplings[0, 0], &neighbours[0, 0, 0]
    )


cdef void refill_curve(
    Field field, Regression model, const uint64_t *gaps, const double *centre, const double *curve,
    double *values, double *results, double *covariance, double *x, int32_t *places,
) noexcept nogil:
    """`x` holds the curve over the scales, and is followed by the work space."""
    cdef Py_ssize_t J = field.n_points, r = model.rank, w = model.width, n = 0, i, j, k, c
    cdef int32_t *missing = places + J
    cdef double *lost = x + J
    cdef double *A = lost + w * w
    cdef double *mixture = A + 2 * w * w
    cdef double *panel = lost + N_SQUARES * w * w

    for i in range(0, J, 64):
        if gaps[i >> 6]:
            for j in range(i, min(i + 64, J)):
                if gaps[i >> 6] >> (j & 63) & 1:
                    missing[n] = j
                    n += 1
    cdef double *spare = panel + n * w
    for i in range(n):
        memcpy(panel + i * w, model.weighted + missing[i] * w, w * sizeof(double))
        panel[i * w + r] = at_point(field, x, missing[i])
    if field.is_band:
        eliminate(field, missing, n, w, panel, spare)
    else:
        iterate(field, missing, n, w, panel, mixture, places)
    cdef const double *solved = panel if field.is_band else spare

    mixture[r] = -1
    if r:
        lower_product(panel, solved, n, w, lost)
        memset(A, 0, w * w * sizeof(double))
        for k in range(r + 1):
            for c in range(k + 1):
                lost[c * w + k] = lost[k * w + c]
                A[k * w + c] = A[c * w + k] = (
                    model.inner[k * r + c] if k < r else curve[c] if c < r else quadratic_form(field, x)
                ) - lost[k * w + c]
        take_out(A, r, w, curve + r, mixture)
        results[r + 1] = regress(model, A, curve + r, J - n, J, mixture, covariance)
        for k in range(r):
            results[k] = dot(lost + k * w, mixture, r + 1)
    for i in range(n):
        values[i] = dot(solved + i * w, mixture, r + 1)
    if field.is_band:
        substitute(spare, n, values)
    for i in range(n):
        j = missing[i]
        results[r] += (field.scales[j] * values[i]) ** 2
        values[i] = centre[j] + field.scales[j] * (x[j] + values[i])


cdef inline double at_point(Field field, const double *x, Py_ssize_t j) noexcept nogil:
    """Entry j of K x."""
    cdef Py_ssize_t J = field.n_points, k, before
    cdef double total = x[j]
    for k in range(field.n_directions):
        before = field.neighbours[2 * k * J + j]
        total += field.couplings[k * J + j] * x[field.neighbours[(2 * k + 1) * J + j]]
        total += (before != j) * field.couplings[k * J + before] * x[before]
    return total


cdef double quadratic_form(Field field, const double *x) noexcept nogil:
    """x'K x."""
    cdef Py_ssize_t J = field.n_points, start = 0, n, j, k
    cdef const double *couplings
    cdef double ahead[STRETCH]
    cdef double total = 0
    while start < J:
        n = min(J - start, <Py_ssize_t>STRETCH)
        for j in range(n):
            ahead[j] = x[start + j] / 2
        for k in range(field.n_directions):
            couplings = field.couplings + k * J + start
            if field.is_band:
                for j in range(min(n, J - start - k - 1)):
                    ahead[j] += couplings[j] * x[start + k + 1 + j]
            else:
                for j in range(n):
                    ahead[j] += couplings[j] * x[field.neighbours[(2 * k + 1) * J + start + j]]
        total += dot(x + start, ahead, n)
        start += n
    return 2 * total


cdef void eliminate(
    Field field, const int32_t *missing, Py_ssize_t n, Py_ssize_t m, double *panel, double *factor
) noexcept nogil:
    """Factorise K[m, m] = R R', and turn the panel into R⁻¹ times itself.

    Row i of `factor` has 1 / R[i, i], and then R[i, i - d] for d = 1, 2, ...
    """
    cdef Py_ssize_t i, d, e, k, apart
    cdef double *row
    cdef double *above
    cdef double *values
    cdef const double *earlier[WIDTH]
    cdef double lower[WIDTH]
    cdef double pivot
    for i in range(n):
        row, values, pivot = factor + i * WIDTH, panel + i * m, 1
        for d in range(WIDTH - 1, 0, -1):
            lower[d], earlier[d] = 0, values - min(d, i) * m
            apart = missing[i] - missing[i - d] if d <= i else WIDTH
            if apart < WIDTH:
                above = row - d * WIDTH
                lower[d] = field.couplings[(apart - 1) * field.n_points + missing[i - d]]
                for e in range(d + 1, WIDTH):
                    lower[d] -= lower[e] * above[e - d]
                lower[d] *= above[0]
                pivot -= lower[d] * lower[d]
            row[d] = lower[d]
        row[0] = pivot = 1 / sqrt(pivot)
        for k in range(m):
            values[k] = pivot * (
                values[k] - lower[4] * earlier[4][k] - lower[3] * earlier[3][k] - lower[2] * earlier[2][k]
                - lower[1] * earlier[1][k]
            )


cdef void substitute(const double *factor, Py_ssize_t n, double *x) noexcept nogil:
    """Turn x into R⁻ᵀ x."""
    cdef Py_ssize_t i, d
    cdef double entry
    for i in range(n - 1, -1, -1):
        entry = x[i]
        for d in range(min(WIDTH - 1, n - 1 - i), 0, -1):
            entry -= factor[(i + d) * WIDTH + d] * x[i + d]
        x[i] = entry * factor[i * WIDTH]


cdef void iterate(
    Field field, int32_t *missing, Py_ssize_t n, Py_ssize_t m, double *panel, double *sizes, int32_t *places
) noexcept nogil:
    """Write H after the panel. `places` comes in, and is left, as -1.

    The residual is added to the panel, which makes the error of H'CX that of the solver squared.
    """
    cdef Py_ssize_t J = field.n_points, sides = 2 * field.n_directions, i, k, beside
    cdef double *H = panel + n * m
    cdef double *residual = H + n * m
    cdef double *entries = panel + N_PANELS * n * m
    cdef int32_t *columns = missing + n

    for i in range(n):
        places[missing[i]] = i
    for i in range(n):
        entries[i * (sides + 1) + sides] = 1
        for k in range(sides):
            beside = field.neighbours[k * J + missing[i]]
            entries[i * (sides + 1) + k] = (places[beside] >= 0 and beside != missing[i]) * (
                field.couplings[k // 2 * J + (missing[i] if k % 2 else beside)]
            )
            columns[i * sides + k] = max(places[beside], 0)
    for i in range(n):
        places[missing[i]] = -1

    # Each column counts equally in the solver's steps.
    for k in range(m):
        sizes[k] = 1e-300
    for i in range(n):
        for k in range(m):
            sizes[k] += panel[i * m + k] * panel[i * m + k]
    for k in range(m):
        sizes[k] = sqrt(sizes[k])
    for i in range(n):
        for k in range(m):
            H[i * m + k], residual[i * m + k] = 0, panel[i * m + k] / sizes[k]
    solve_sparse(entries, columns, n, sides, m, TOLERANCE, MOST_STEPS, H, residual)
    for i in range(n):
        for k in range(m):
            H[i * m + k] *= sizes[k]
            panel[i * m + k] += residual[i * m + k] * sizes[k]


cdef void take_out(double *A, Py_ssize_t r, Py_ssize_t w, const double *u, double *work) noexcept nogil:
    """Turn A into the inner products of L + X β u' and of the response. β and its factor follow u."""
    cdef const double *beta = u + r
    cdef double *pulled = work + w
    cdef double *negative = pulled + w
    cdef double response = beta[r + 1], size
    cdef Py_ssize_t k
    for k in range(w):
        pulled[k] = dot(A + k * w, beta, r + 1)
        negative[k] = -u[k] if k < r else 0
    size = dot(pulled, beta, r + 1)
    for k in range(r):
        pulled[k] += size * u[k] / 2
    subtract_outer(A, r, w, negative, pulled)
    subtract_outer(A, r + 1, w, pulled, negative)
    for k in range(r + 1):
        A[k * w + r] *= response
        A[r * w + k] *= response


cdef double regress(
    Regression model, double *A, const double *u, Py_ssize_t n_observed, Py_ssize_t n_points, double *mixture,
    double *covariance,
) noexcept nogil:
    """Write the mixture of the columns of H by which the fills change, and return the field's factor.

    β, the response's factor and the weight follow u. A spare matrix follows A, and spare rows the mixture.
    """
    cdef Py_ssize_t r = model.rank, w = model.width, n_informed, k, c
    cdef const double *beta = u + r
    cdef double *left = A + w * w
    cdef double response = beta[r + 1], weight = beta[r + 2], factor, inverse, along

    memcpy(left, A, w * w * sizeof(double))
    n_informed = eliminate_informed(left, r, w, model.floors, <double>n_observed / n_points, mixture + w)
    factor = (max(left[r * w + r], 0) + model.n_pseudo) / (max(n_observed - n_informed, 0) + model.n_pseudo)
    factor = max(model.inflation * factor, model.least_factor)
    inverse = 1 / factor
    for k in range(r):
        for c in range(r):
            A[k * w + c] = model.prior[k * r + c] + inverse * (A[k * w + c] - left[k * w + c])
        A[k * w + k] += ROUNDING * inverse * model.inner[k * r + k]
        A[k * w + r] = model.prior[r * r + k] + inverse * (A[k * w + r] - left[k * w + r])
    invert(A, r, w, mixture + w)

    for k in range(r):
        mixture[k] = A[k * w + r]
        for c in range(r):
            covariance[k * r + c] += weight * A[k * w + c]
    along = dot(u, mixture, r)
    mixture[r] = -response
    for k in range(r + 1):
        mixture[k] += along * beta[k]
    return factor


cdef Py_ssize_t eliminate_informed(
    double *A, Py_ssize_t r, Py_ssize_t w, const double *floors, double share, double *row
) noexcept nogil:
    """Eliminate with pivots among the first r rows of A, while one exceeds its floor; return their number."""
    cdef Py_ssize_t n, k, pivot
    cdef double most, inverse
    for n in range(r):
        pivot, most = -1, share
        for k in range(r):
            if A[k * w + k] > most * floors[k]:
                pivot, most = k, A[k * w + k] / floors[k]
        if pivot < 0:
            return n
        inverse = 1 / sqrt(A[pivot * w + pivot])
        for k in range(w):
            row[k] = A[pivot * w + k] * inverse
        subtract_outer(A, r + 1, w, row, row)
    return r


cdef void invert(double *A, Py_ssize_t r, Py_ssize_t w, double *row) noexcept nogil:
    """Invert the first r columns of r rows by Gauss and Jordan's method, and so solve for the next column."""
    cdef double *column = row + w
    cdef Py_ssize_t pivot, k
    cdef double inverse
    for pivot in range(r):
        inverse = 1 / A[pivot * w + pivot]
        for k in range(r):
            column[k], A[k * w + pivot] = A[k * w + pivot], 0
        for k in range(w):
            row[k], A[pivot * w + k] = A[pivot * w + k] * inverse, 0
        row[pivot], column[pivot] = inverse, -1
        subtract_outer(A, r, w, column, row)
