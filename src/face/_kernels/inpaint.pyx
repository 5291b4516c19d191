"""The posterior of an image y = L ξ + e that lacks some pixels; `_model/images.py` explains the model.

ξ is standard normal, and e has the precision C = I + Σ β Δ, where (Δx)[j] = Σ (x[j] - x[k]) over the
neighbours k of pixel j along one axis. For X = [L, y, 1], with y = 0 in the gaps, let H solve C H = C X on
the missing pixels. Then X - H is X with its gaps interpolated, and it has the inner products X'CX - H'CX.
Those give ξ, as a regression of the image on the loadings.

H is found by conjugate gradients. All its columns take the same steps, so the map from X to H is linear even
where it has not converged.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dgesv

from .conjugate cimport solve_sparse
from .dot cimport dot

cdef enum:
    N_PANELS = 5  # of a row for each missing pixel: C X, H, and the solver's residual, direction and product

ctypedef struct Model:
    int rank, n_sides
    Py_ssize_t n_pixels, most_steps
    double tolerance
    const double *loadings
    const double *weighted
    const double *inner
    const double *sizes
    const double *couplings
    const int32_t *neighbours


def condition(
    const double[:, ::1] images,  # IN (n, J), y
    const double[:, ::1] products,  # IN (n, r), y'CL
    const int64_t[::1] missing,  # IN: the pixels that each image lacks, one image after another
    const int64_t[::1] starts,  # IN (n + 1,): where each image's pixels start in `missing`
    const double[:, ::1] loadings,  # IN (J, r), L
    const double[:, ::1] weighted,  # IN (J, r), CL
    const double[:, ::1] inner,  # IN (r, r), the precision of ξ given a complete image
    const double[::1] sizes,  # IN (r,), the norms of the loadings
    const int32_t[:, ::1] neighbours,  # IN (sides, J): a pixel's own number where it has none
    const double[::1] couplings,  # IN (sides,), β
    double tolerance,  # relative, for the norm of the solver's residual
    Py_ssize_t most_steps,
    int n_threads,
):
    """The mean and the covariance of each image's ξ; and three numbers for each missing pixel.

    Those are E[y], the variance that ξ leaves in it, and the H of the constant. That is 0 beside an observed
    pixel, and 1 far from any.
    """
    cdef Py_ssize_t n = images.shape[0], r = loadings.shape[1], sides = couplings.shape[0], i
    cdef Py_ssize_t longest = np.diff(starts).max(initial=0), m = r + 2
    all_scores, all_covariances = np.empty((n, r + 1)), np.empty((n, r * r + 1))
    all_fills = np.empty((missing.shape[0] + 1, 3))
    cdef double[:, ::1] scores = all_scores, covariances = all_covariances, fills = all_fills
    cdef double[:, ::1] work = np.empty((n_threads, longest * (N_PANELS * m + sides + 1) + m * (m + 2)))
    cdef int32_t[:, ::1] indices = np.full((n_threads, images.shape[1] + longest * sides + m), -1, np.int32)
    cdef const int64_t *pixels = &missing[0] if missing.shape[0] else NULL
    cdef Model model = Model(
        rank=r, n_sides=sides, n_pixels=images.shape[1], most_steps=most_steps, tolerance=tolerance,
        loadings=NULL, weighted=NULL, inner=NULL, sizes=NULL, couplings=&couplings[0],
        neighbours=&neighbours[0, 0],
    )
    if r:
        model.loadings, model.weighted = &loadings[0, 0], &weighted[0, 0]
        model.inner, model.sizes = &inner[0, 0], &sizes[0]
        all_scores[:, :r] = products
    for i in prange(n, nogil=True, num_threads=n_threads, schedule="dynamic"):
        condition_image(model, &images[i, 0], pixels + starts[i], starts[i + 1] - starts[i], &scores[i, 0],
                        &covariances[i, 0], &fills[starts[i], 0], &work[threadid(), 0],
                        &indices[threadid(), 0])
    return all_scores[:, :r], all_covariances[:, : r * r].reshape(n, r, r), all_fills[: missing.shape[0]]


cdef void condition_image(
    Model model, const double *y, const int64_t *missing, int n, double *scores, double *covariance,
    double *fills, double *work, int32_t *indices,
) noexcept nogil:
    """`scores` comes in as y'CL."""
    cdef int r = model.rank, m = r + 2, failed, k, c
    cdef Py_ssize_t i, panel = <Py_ssize_t>n * m
    cdef double *lost = work
    cdef double *overlaps = lost + m * m
    cdef double *given = overlaps + 2 * m
    cdef double *H = given + panel
    cdef double *spare = H + panel
    cdef double one = 1, zero = 0

    for k in range(m * m):
        lost[k] = 0
    if n:
        interpolate(model, y, missing, n, given, overlaps + m, indices)
        # Adding the residual's share makes the error of H'CX that of the solver squared.
        for i in range(panel):
            spare[i] += given[i]
        dgemm("N", "T", &m, &m, &n, &one, H, &m, spare, &m, &zero, lost, &m)
    if r:
        for k in range(r):
            overlaps[k] = scores[k] - (lost[k * m + r] + lost[r * m + k]) / 2
        for k in range(r):
            for c in range(k + 1):
                lost[k * m + c] = lost[c * m + k] = (
                    model.inner[k * r + c] - (lost[k * m + c] + lost[c * m + k]) / 2
                )
                covariance[k * r + c] = covariance[c * r + k] = k == c
        dgesv(&r, &r, lost, &m, <int *>indices + model.n_pixels, covariance, &r, &failed)
        for k in range(r):
            scores[k] = dot(covariance + k * r, overlaps, r)
        if n:
            dgemm("N", "N", &r, &n, &r, &one, covariance, &r, H, &m, &zero, spare, &m)
    for i in range(n):
        fills[3 * i] = dot(H + i * m, scores, r) - H[i * m + r]
        fills[3 * i + 1] = dot(H + i * m, spare + i * m, r)
        fills[3 * i + 2] = H[i * m + r + 1]


cdef void interpolate(
    Model model, const double *y, const int64_t *missing, Py_ssize_t n, double *given, double *sizes,
    int32_t *places,
) noexcept nogil:
    """Write C X, H and the residual into the first three panels. `places` comes in, and is left, as -1."""
    cdef Py_ssize_t r = model.rank, m = r + 2, sides = model.n_sides, i, k, beside
    cdef double *H = given + n * m
    cdef double *residual = H + n * m
    cdef double *entries = given + N_PANELS * n * m
    cdef int32_t *columns = places + model.n_pixels

    for i in range(n):
        places[missing[i]] = i
    for i in range(n):
        for k in range(r):
            given[i * m + k] = model.weighted[missing[i] * r + k]
            H[i * m + k] = model.loadings[missing[i] * r + k]
        given[i * m + r] = H[i * m + r] = 0
        given[i * m + r + 1] = H[i * m + r + 1] = 1
        entries[i * (sides + 1) + sides] = 1  # the diagonal comes last
        for k in range(sides):
            beside = model.neighbours[k * model.n_pixels + missing[i]]
            given[i * m + r] -= model.couplings[k] * y[beside]
            entries[i * (sides + 1) + sides] += model.couplings[k]
            entries[i * (sides + 1) + k] = -model.couplings[k] if places[beside] >= 0 else 0
            columns[i * sides + k] = max(places[beside], 0)
    for i in range(n):
        places[missing[i]] = -1

    # Each column counts equally in the solver's steps.
    for k in range(r):
        sizes[k] = model.sizes[k] + 1e-300
    sizes[r], sizes[r + 1] = sqrt(dot(y, y, model.n_pixels)) + 1e-300, sqrt(model.n_pixels)
    for i in range(n):
        for k in range(m):
            H[i * m + k] /= sizes[k]
            residual[i * m + k] = given[i * m + k] / sizes[k]
    solve_sparse(entries, columns, n, sides, m, model.tolerance, model.most_steps, H, residual)
    for i in range(n):
        for k in range(m):
            H[i * m + k] *= sizes[k]
            residual[i * m + k] *= sizes[k]
