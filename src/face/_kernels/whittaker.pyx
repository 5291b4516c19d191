"""The banded smoother of loadings; `whittaker.h` has the formula and `whittaker_loops.c` the loops.

Each task takes four values of λ, and a part of the lines if there are several.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.stdint cimport int64_t


cdef extern from "whittaker.h" nogil:
    enum:
        GROUP "FACE_LAMBDAS"
        FACE_MISFIT, FACE_N_SUMS

    ctypedef struct face_whittaker:
        Py_ssize_t n_lines, width, n_rows
        const int64_t *starts
        const int64_t *points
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
    const double[::1] precision,  # IN (places,)
    const double[:, ::1] differences,  # IN (places, width)
    const int64_t[::1] starts,  # IN (lines + 1,), strictly rising from 0 to the places
    const int64_t[::1] points,  # IN (places,), with every point once
    const double[::1] weights,  # IN (places,)
    const double[::1] lambdas,  # IN (4 g,), rising
    const double[::1] limits,  # IN (m,)
    int n_threads,
    bint avx2,
):
    """The three sums of each row under each λ, (3, m, 4 g); and the two traces of each λ, (2, 4 g).

    A row is given up some time after its misfit has passed its limit; one with a negative limit, when all
    the others are. What is not worked out is NaN.
    """
    cdef Py_ssize_t m = rows.shape[0], n_groups = lambdas.shape[0] // GROUP, first = 0, last, task, k
    cdef Py_ssize_t parts = min(n_threads, starts.shape[0] - 1), count, wanted
    cdef double misfit
    all_sums = np.full((n_groups * parts, m, FACE_N_SUMS, GROUP), np.nan)
    all_traces = np.full((n_groups * parts, 2, GROUP), np.nan)
    cdef double[:, :, :, ::1] sums = all_sums
    cdef double[:, :, ::1] traces = all_traces
    cdef double[:, ::1] work = scratch(differences, starts, n_threads)
    cdef size_t[:, ::1] addresses = np.empty((n_groups * parts + 1, m), np.uintp)
    cdef face_whittaker p = problem(precision, differences, starts, points, weights)
    p.rows = <const double *const *>&addresses[n_groups * parts, 0]
    with nogil:
        while first < n_groups * parts:
            last = min(first + n_threads // parts * parts, n_groups * parts)
            count = wanted = 0
            for k in range(m):
                misfit = 0
                for task in range(max(first - parts, 0), first):
                    misfit = misfit + sums[task, k, FACE_MISFIT, GROUP - 1]
                if limits[k] < 0 or misfit <= limits[k]:
                    wanted = wanted + (limits[k] >= 0)
                    addresses[n_groups * parts, count] = <size_t>&rows[k, 0]
                    for task in range(first, last):
                        addresses[task, count] = <size_t>&sums[task, k, 0, 0]
                        sums[task, k] = 0
                    count = count + 1
            if wanted == 0:
                break
            p.n_rows = count
            traces[first:last] = 0
            for task in prange(first, last, num_threads=n_threads, schedule="static"):
                scan_group(part_of(p, task % parts, parts), &lambdas[GROUP * (task // parts)],
                           <double *const *>&addresses[task, 0], &traces[task, 0, 0], &work[threadid(), 0],
                           avx2)
            first = last
    return (
        add_up(all_sums, parts).transpose(2, 1, 0, 3).reshape(FACE_N_SUMS, m, -1),
        add_up(all_traces, parts).transpose(1, 0, 2).reshape(2, -1),
    )


def smooth(
    const double[:, ::1] rows,  # IN (m, J), m >= 1
    const double[::1] precision,  # IN (places,)
    const double[:, ::1] differences,  # IN (places, width)
    const int64_t[::1] starts,  # IN (lines + 1,)
    const int64_t[::1] points,  # IN (places,)
    lambdas,  # IN (m,)
    shares,  # IN (m,)
    int n_threads,
    bint avx2,
):
    """Each row under its own λ; each one's degrees of freedom; and the sum of `shares` times diag(A⁻¹)."""
    cdef Py_ssize_t m = rows.shape[0], n_groups = (m + GROUP - 1) // GROUP, task, k
    cdef Py_ssize_t parts = min(n_threads, starts.shape[0] - 1)
    n_threads = min(n_threads, n_groups * parts)
    settings = np.zeros((2, GROUP * n_groups))
    settings[0, :m] = lambdas
    settings[1, :m] = shares
    all_fits = np.empty((m + 1, rows.shape[1]))  # the last row takes the spare lanes
    all_traces = np.zeros((n_groups * parts, 2, GROUP))
    all_variances = np.zeros((n_threads, points.shape[0]))
    cdef double[:, ::1] given = settings, fits = all_fits, variances = all_variances
    cdef double[:, ::1] work = scratch(differences, starts, n_threads)
    cdef double[:, :, ::1] traces = all_traces
    cdef size_t[:, ::1] addresses = np.empty((2, GROUP * n_groups), np.uintp)
    cdef face_whittaker p = problem(precision, differences, starts, points, precision)
    p.n_rows = GROUP
    for k in range(GROUP * n_groups):
        addresses[0, k] = <size_t>&rows[min(k, m - 1), 0]
        addresses[1, k] = <size_t>&fits[min(k, m), 0]
    for task in prange(n_groups * parts, nogil=True, num_threads=n_threads, schedule="static"):
        k = GROUP * (task // parts)
        smooth_group(part_of(p, task % parts, parts), &given[0, k], &given[1, k],
                     <const double *const *>&addresses[0, k], <double *const *>&addresses[1, k],
                     &traces[task, 0, 0], &variances[threadid(), 0], &work[threadid(), 0], avx2)
    return all_fits[:m], add_up(all_traces, parts)[:, 1].ravel()[:m], all_variances.sum(axis=0)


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
            if 0 <= after < INFINITY and 0 < before < INFINITY:
                out[0, k] += (before - after) / (before + after) / 2
    return found


cdef scratch(const double[:, ::1] differences, const int64_t[::1] starts, int n_threads):
    cdef Py_ssize_t longest = 0, k
    for k in range(starts.shape[0] - 1):
        longest = max(longest, starts[k + 1] - starts[k])
    return np.empty((n_threads, longest * (differences.shape[1] + 2) * GROUP))


cdef face_whittaker problem(
    const double[::1] precision, const double[:, ::1] differences, const int64_t[::1] starts,
    const int64_t[::1] points, const double[::1] weights,
):
    return face_whittaker(
        n_lines=starts.shape[0] - 1, starts=&starts[0], points=&points[0], width=differences.shape[1],
        precision=&precision[0], weights=&weights[0], differences=&differences[0, 0], n_rows=0, lambdas=NULL,
        shares=NULL, rows=NULL, sums=NULL, fits=NULL, traces=NULL, work=NULL, variances=NULL,
    )


cdef add_up(by_task, Py_ssize_t parts):
    return by_task if parts == 1 else by_task.reshape(-1, parts, *by_task.shape[1:]).sum(axis=1)


cdef face_whittaker part_of(face_whittaker p, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
    cdef Py_ssize_t first = p.n_lines * part // parts
    p.starts, p.n_lines = p.starts + first, p.n_lines * (part + 1) // parts - first
    return p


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
