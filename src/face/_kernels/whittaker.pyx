"""The banded smoother of loadings; `whittaker.h` has the formula and `whittaker_loops.c` the loops.

Each thread takes four values of λ at a time.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY


cdef extern from "whittaker.h" nogil:
    enum:
        GROUP "FACE_LAMBDAS"
        FACE_MISFIT, FACE_N_SUMS

    ctypedef struct face_whittaker:
        Py_ssize_t n, width, n_rows
        const double *precision
        const double *differences
        const double *weights
        const double *lambdas
        const double *shares
        const double *const *rows
        double *const *sums
        double *const *fits
        double *traces
        double *work
        double *variances

    void face_smooth(face_whittaker p, bint avx2)


def scan(
    const double[:, ::1] rows,  # IN (m, J), m >= 1
    const double[::1] precision,  # IN (J,)
    const double[:, ::1] differences,  # IN (J, width)
    const double[::1] weights,  # IN (J,)
    const double[::1] lambdas,  # IN (4 g,), rising
    const double[::1] limits,  # IN (m,)
    int n_threads,
    bint avx2,
):
    """The three sums of each row under each λ, (3, m, 4 g); and the two traces of each λ, (2, 4 g).

    A row is given up some time after its misfit has passed its limit; one with a negative limit, when all
    the others are. What is not worked out is NaN.
    """
    cdef Py_ssize_t m = rows.shape[0], n_groups = lambdas.shape[0] // GROUP, first = 0, last, group, k
    cdef Py_ssize_t count, wanted
    all_sums = np.full((n_groups, m, FACE_N_SUMS, GROUP), np.nan)
    all_traces = np.full((n_groups, 2, GROUP), np.nan)
    cdef double[:, :, :, ::1] sums = all_sums
    cdef double[:, :, ::1] traces = all_traces
    cdef double[:, ::1] work = scratch(differences, n_threads)
    cdef size_t[:, ::1] addresses = np.empty((n_groups + 1, m + 1), np.uintp)
    cdef face_whittaker p = problem(precision, differences, weights)
    p.rows = <const double *const *>&addresses[n_groups, 0]
    with nogil:
        while first < n_groups:
            last = min(first + n_threads, n_groups)
            count = wanted = 0
            for k in range(m):
                if first == 0 or limits[k] < 0 or sums[first - 1, k, FACE_MISFIT, GROUP - 1] <= limits[k]:
                    wanted = wanted + (limits[k] >= 0)
                    addresses[n_groups, count] = <size_t>&rows[k, 0]
                    for group in range(first, last):
                        addresses[group, count] = <size_t>&sums[group, k, 0, 0]
                    count = count + 1
            if wanted == 0:
                break
            for group in range(n_groups + 1):  # rows are taken in pairs, so the last may be done twice
                addresses[group, count] = addresses[group, count - 1]
            p.n_rows = count + count % 2
            for group in prange(first, last, num_threads=n_threads, schedule="static"):
                scan_group(p, &lambdas[GROUP * group], <double *const *>&addresses[group, 0],
                           &traces[group, 0, 0], &work[threadid(), 0], avx2)
            first = last
    return (
        all_sums.transpose(2, 1, 0, 3).reshape(FACE_N_SUMS, m, -1),
        all_traces.transpose(1, 0, 2).reshape(2, -1),
    )


def smooth(
    const double[:, ::1] rows,  # IN (m, J), m >= 1
    const double[::1] precision,  # IN (J,)
    const double[:, ::1] differences,  # IN (J, width)
    lambdas,  # IN (m,)
    shares,  # IN (m,)
    int n_threads,
    bint avx2,
):
    """Each row under its own λ; each one's degrees of freedom; and the sum of `shares` times diag(A⁻¹)."""
    cdef Py_ssize_t m = rows.shape[0], n_groups = (m + GROUP - 1) // GROUP, group, k
    n_threads = min(n_threads, n_groups)
    settings = np.zeros((2, GROUP * n_groups))
    settings[0, :m] = lambdas
    settings[1, :m] = shares
    all_fits = np.empty((m + 1, rows.shape[1]))  # the last row takes the spare lanes
    all_traces = np.empty((n_groups, 2, GROUP))
    all_variances = np.zeros((n_threads, rows.shape[1]))
    cdef double[:, ::1] given = settings, fits = all_fits, variances = all_variances
    cdef double[:, ::1] work = scratch(differences, n_threads)
    cdef double[:, :, ::1] traces = all_traces
    cdef size_t[:, ::1] addresses = np.empty((2, GROUP * n_groups), np.uintp)
    cdef face_whittaker p = problem(precision, differences, precision)
    for k in range(GROUP * n_groups):
        addresses[0, k] = <size_t>&rows[min(k, m - 1), 0]
        addresses[1, k] = <size_t>&fits[min(k, m), 0]
    for group in prange(n_groups, nogil=True, num_threads=n_threads, schedule="static"):
        k = GROUP * group
        smooth_group(p, &given[0, k], &given[1, k], <const double *const *>&addresses[0, k],
                     <double *const *>&addresses[1, k], &traces[group, 0, 0], &variances[threadid(), 0],
                     &work[threadid(), 0], avx2)
    return all_fits[:m], all_traces[:, 1].ravel()[:m], all_variances.sum(axis=0)


def lowest(const double[:, ::1] values, const unsigned char[:, ::1] allowed):
    """Where each row is least among the `allowed` places, refined by a parabola; and the value there."""
    cdef Py_ssize_t n = values.shape[1], k, j, best
    cdef double before, after
    found = np.zeros((2, values.shape[0]))
    cdef double[:, ::1] out = found
    for k in range(values.shape[0]):
        best = 0
        for j in range(n):
            if allowed[k, j] and values[k, j] < values[k, best]:
                best = j
        out[0, k], out[1, k] = best, values[k, best]
        if 0 < best < n - 1:
            before, after = values[k, best - 1] - values[k, best], values[k, best + 1] - values[k, best]
            if 0 <= after < INFINITY and before > 0:
                out[0, k] += (before - after) / (before + after) / 2
    return found


cdef scratch(const double[:, ::1] differences, int n_threads):
    return np.empty((n_threads, differences.shape[0] * (differences.shape[1] + 2) * GROUP))


cdef face_whittaker problem(
    const double[::1] precision, const double[:, ::1] differences, const double[::1] weights
):
    return face_whittaker(
        n=differences.shape[0], width=differences.shape[1], precision=&precision[0], weights=&weights[0],
        differences=&differences[0, 0], n_rows=0, lambdas=NULL, shares=NULL, rows=NULL, sums=NULL, fits=NULL,
        traces=NULL, work=NULL, variances=NULL,
    )


cdef void scan_group(
    face_whittaker p, const double *lambdas, double *const *sums, double *traces, double *work, bint avx2
) noexcept nogil:
    p.lambdas, p.sums, p.traces, p.work = lambdas, sums, traces, work
    face_smooth(p, avx2)


cdef void smooth_group(
    face_whittaker p, const double *lambdas, const double *shares, const double *const *rows,
    double *const *fits, double *traces, double *variances, double *work, bint avx2,
) noexcept nogil:
    p.lambdas, p.shares, p.rows, p.fits = lambdas, shares, rows, fits
    p.traces, p.variances, p.work = traces, variances, work
    face_smooth(p, avx2)
