"""The banded smoother of loadings; `whittaker.h` has the formula and `whittaker_loops.c` the loops.

Each task takes four values of λ, and a part of the lines if there are several.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, NAN, exp, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .runtime cimport avx2  # no-cython-lint


cdef extern from "whittaker.h" nogil:
    enum:
        GROUP "FACE_LAMBDAS"
        FACE_ROWS_AT_ONCE, FACE_MISFIT, FACE_OVERLAP, FACE_SIZE, FACE_N_SUMS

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

    void face_smooth "FACE_CHOSEN(face_smooth)"(face_whittaker p)
    void face_smooth_alike "FACE_CHOSEN(face_smooth_alike)"(face_whittaker p)


def by_place(
    const double[::1] precision,  # IN (J,)
    const int64_t[::1] points,  # IN (places,)
    const double[:, ::1] measures,  # IN (2, places): 0 in a hole and otherwise 1; and the quadrature
    double least,
):
    """The precision at each place, at least `least`; the weights of the risk; and a typical precision.

    The weights are the mean of the quadrature and of the precision, each scaled so that unit noise has the
    risk 1. Only places that have both count.
    """
    cdef Py_ssize_t n = points.shape[0], j
    cdef double unsmoothed = 0, length = 0, count = 0, own
    both = np.empty((2, n))
    cdef double[:, ::1] out = both
    with nogil:
        for j in range(n):
            own = precision[max(points[j], ~points[j])] * measures[0, j]
            out[0, j], out[1, j] = max(own, least), measures[1, j] if own > 0 else 0
            unsmoothed += out[1, j] / out[0, j]
            length += out[1, j]
            count += out[1, j] > 0
        own, count = 0.5 / unsmoothed, 0.5 / count
        for j in range(n):
            out[1, j] = out[1, j] * own + out[0, j] * count if out[1, j] > 0 else 0
    return both[0], both[1], length / unsmoothed


def scan(
    const double[:, :] rows,  # IN (m, J), m >= 1, with adjacent points
    const double[::1] precision,  # IN (places,)
    const double[:, ::1] differences,  # IN (places, width)
    const int64_t[::1] starts,  # IN (lines + 1,), strictly rising from 0 to the places
    const int64_t[::1] points,  # IN (places,), with every point once
    const double[::1] weights,  # IN (places,)
    const double[::1] lambdas,  # IN (4 g,), rising
    const double[::1] limits,  # IN (m,)
    int n_threads,
):
    """The three sums of each row under each λ, (3, m, 4 g); and the two traces of each λ, (2, 4 g).

    A row is given up some time after its misfit has passed its limit. What is not worked out is NaN.
    """
    cdef Py_ssize_t m = rows.shape[0], n_tasks, first = 0, last, task, k, s, lane, at, count
    cdef Py_ssize_t parts = min(n_threads, starts.shape[0] - 1), step = n_threads // parts * parts
    all_sums, all_traces = np.empty((FACE_N_SUMS, m, lambdas.shape[0])), np.empty((2, lambdas.shape[0]))
    cdef double[:, :, ::1] sums = all_sums
    cdef double[:, ::1] traces = all_traces, work = scratch(differences, starts, n_threads)
    # For each task of a round: the sums of each row that is left, and then the traces.
    cdef double[:, :, ::1] found = np.empty((step, m + 1, FACE_N_SUMS * GROUP))
    cdef size_t[:, ::1] addresses = np.empty((step + 2, m), np.uintp)
    cdef size_t *left = &addresses[step + 1, 0]
    cdef face_whittaker p = problem(precision, differences, starts, points, weights)
    p.rows = <const double *const *>&addresses[step, 0]
    n_tasks = lambdas.shape[0] // GROUP * parts
    with nogil:
        fill(&sums[0, 0, 0], FACE_N_SUMS * m * lambdas.shape[0], NAN)
        fill(&traces[0, 0], 2 * lambdas.shape[0], NAN)
        while first < n_tasks:
            count = 0
            for k in range(m):
                if first == 0 or sums[FACE_MISFIT, k, GROUP * (first // parts) - 1] <= limits[k]:
                    addresses[step, count], left[count] = <size_t>&rows[k, 0], k
                    for task in range(step):
                        addresses[task, count] = <size_t>&found[task, count, 0]
                    count = count + 1
            if count == 0:
                break
            p.n_rows, last = count, min(step, n_tasks - first)
            fill(&found[0, 0, 0], step * (m + 1) * FACE_N_SUMS * GROUP, 0)
            if last == 1:  # even on one thread, a parallel loop costs a system call
                scan_group(p, &lambdas[GROUP * first], <double *const *>&addresses[0, 0], &found[0, m, 0],
                           &work[0, 0])
            else:
                for task in prange(last, num_threads=n_threads, schedule="static"):
                    scan_group(part_of(p, task % parts, parts), &lambdas[GROUP * ((first + task) // parts)],
                               <double *const *>&addresses[task, 0], &found[task, m, 0], &work[threadid(), 0])
            for task in range(last):
                for lane in range(GROUP):
                    at = GROUP * ((first + task) // parts) + lane
                    for s in range(2):
                        traces[s, at] = found[task, m, s * GROUP + lane] + (
                            traces[s, at] if task % parts else 0
                        )
                    for s in range(FACE_N_SUMS):
                        for k in range(count):
                            sums[s, left[k], at] = found[task, k, s * GROUP + lane] + (
                                sums[s, left[k], at] if task % parts else 0
                            )
            first += last
    return all_sums, all_traces


def least_risk(
    const double[:, :, ::1] sums,  # IN (3, m, n), from `scan`
    const double[:, ::1] traces,  # IN (2, n), likewise
    const double[::1] lambdas,  # IN (n,), rising by a constant factor
    const double[::1] errors,  # IN (m,), the variance of each row's noise at unit precision
    bint rescaled,
):
    """For each row, the λ of least risk by Stein's estimate, refined by a parabola; 0 if none beats λ = 0.

    The risk is the misfit plus twice the noise that passes. If the rows are to be `rescaled`, the part of it
    that a factor would mend does not count, and the k-th row must keep over k + 1 degrees of freedom, as the
    k-th of orthogonal functions does.
    """
    cdef Py_ssize_t n = lambdas.shape[0], k, j, best
    cdef double passed, mended, size, raw, before, after, place
    chosen = np.zeros(errors.shape[0])
    cdef double[::1] out = chosen, risk = np.empty(n)
    for k in range(errors.shape[0]):
        best, raw = 0, 2 * errors[k]
        for j in range(n):
            passed, size = errors[k] * traces[0, j], sums[FACE_SIZE, k, j]
            mended = max(sums[FACE_OVERLAP, k, j] - passed, -size) * rescaled
            risk[j] = sums[FACE_MISFIT, k, j] + 2 * passed - mended * (mended / (size + 1e-300))
            if not (traces[1, j] > 1 + rescaled * (1 + k) and risk[j] == risk[j]):
                risk[j] = INFINITY
            if sums[FACE_MISFIT, k, j] <= raw and risk[j] < risk[best]:
                best = j
        size = sums[FACE_MISFIT, k, 0] + 2 * sums[FACE_OVERLAP, k, 0] + sums[FACE_SIZE, k, 0]
        if rescaled and size > raw:  # a row that is mostly error gains nothing by a factor
            raw *= 1 - raw / 4 / size
        place = best
        if 0 < best < n - 1:
            before, after = risk[best - 1] - risk[best], risk[best + 1] - risk[best]
            if 0 <= after < INFINITY and 0 < before < INFINITY:
                place += (before - after) / (before + after) / 2
        if risk[best] < raw:
            out[k] = lambdas[0] * exp(place * log(lambdas[1] / lambdas[0]))
    return chosen


def smooth(
    const double[:, :] rows,  # IN (m, J), m >= 1, with adjacent points
    const double[::1] precision,  # IN (places,)
    const double[:, ::1] differences,  # IN (places, width)
    const int64_t[::1] starts,  # IN (lines + 1,)
    const int64_t[::1] points,  # IN (places,)
    const double[:] lambdas,  # IN (m,)
    const double[:] shares,  # IN (m,)
    int n_threads,
):
    """Each row under its own λ; each one's degrees of freedom; and by point, Σ `shares` diag(A⁻¹)."""
    cdef Py_ssize_t m = rows.shape[0], n = rows.shape[1], padded = (m + GROUP - 1) // GROUP * GROUP
    cdef Py_ssize_t parts = min(n_threads, starts.shape[0] - 1), count = 0, n_tasks, task, k, j
    cdef double unsmoothed = 0
    all_fits = np.empty((m + 1, n))  # the last row takes what the spare lanes write
    all_dof, variance = np.empty(m), np.empty(n)
    cdef double[:, ::1] fits = all_fits, given = np.zeros((2, padded))
    cdef double[::1] dof = all_dof, by_point = variance
    cdef size_t[:, ::1] addresses = np.empty((3, padded), np.uintp)
    for k in range(padded):
        addresses[0, k], addresses[1, k] = <size_t>&rows[0, 0], <size_t>&fits[m, 0]
    for k in range(m):
        dof[k] = 0 if lambdas[k] else points.shape[0]
        if not lambdas[k]:
            memcpy(&fits[k, 0], &rows[k, 0], n * sizeof(double))
            unsmoothed += shares[k]
            continue
        given[0, count], given[1, count] = lambdas[k], shares[k]
        addresses[0, count], addresses[1, count] = <size_t>&rows[k, 0], <size_t>&fits[k, 0]
        addresses[2, count] = k
        count += 1
    n_tasks = (count + GROUP - 1) // GROUP * parts
    n_threads = max(min(n_threads, n_tasks), 1)
    cdef double[:, ::1] variances = np.zeros((n_threads, points.shape[0]))
    cdef double[:, ::1] work = scratch(differences, starts, n_threads)
    cdef double[:, :, ::1] traces = np.zeros((n_tasks + 1, 2, GROUP))
    cdef face_whittaker p = problem(precision, differences, starts, points, precision)
    p.n_rows = GROUP
    with nogil:
        if n_threads == 1:
            for task in range(n_tasks):
                smooth_group(p, GROUP * task, given, addresses, &traces[task, 0, 0], &variances[0, 0],
                             &work[0, 0])
        else:
            for task in prange(n_tasks, num_threads=n_threads, schedule="static"):
                smooth_group(part_of(p, task % parts, parts), GROUP * (task // parts), given, addresses,
                             &traces[task, 0, 0], &variances[threadid(), 0], &work[threadid(), 0])
        for k in range(count):
            for task in range(k // GROUP * parts, (k // GROUP + 1) * parts):
                dof[addresses[2, k]] += traces[task, 1, k % GROUP]
        for k in range(1, n_threads):
            for j in range(points.shape[0]):
                variances[0, j] += variances[k, j]
        for j in range(points.shape[0]):
            if points[j] >= 0:
                by_point[points[j]] = variances[0, j] + unsmoothed / precision[j]
    return all_fits[:m], all_dof, variance


def smooth_alike(
    double[:, :] rows,  # IN and OUT (m, J), m >= 1, with adjacent points
    const double[::1] precision,  # IN (places,)
    const double[:, ::1] differences,  # IN (places, 3)
    const int64_t[::1] starts,  # IN (2,)
    const int64_t[::1] points,  # IN (places,)
    double smoothing,
    int n_threads,  # at most m
):
    """Smooth all the rows under one λ, in place."""
    cdef Py_ssize_t m = rows.shape[0], part, k
    cdef size_t[::1] addresses = np.empty(m, np.uintp)
    cdef double[:, ::1] work = scratch(differences, starts, n_threads)
    cdef face_whittaker p = problem(precision, differences, starts, points, precision)
    p.lambdas = &smoothing
    for k in range(m):
        addresses[k] = <size_t>&rows[k, 0]
    for part in prange(n_threads, nogil=True, num_threads=n_threads, schedule="static"):
        smooth_rows(p, &addresses[0], m * part // n_threads, m * (part + 1) // n_threads, &work[part, 0])


cdef void smooth_rows(
    face_whittaker p, size_t *addresses, Py_ssize_t first, Py_ssize_t last, double *work
) noexcept nogil:
    p.rows, p.fits = <const double *const *>(addresses + first), <double *const *>(addresses + first)
    p.n_rows, p.work = last - first, work
    face_smooth_alike(p)


cdef inline void fill(double *values, Py_ssize_t n, double value) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        values[j] = value


cdef scratch(const double[:, ::1] differences, const int64_t[::1] starts, int n_threads):
    cdef Py_ssize_t longest = 0, k
    for k in range(starts.shape[0] - 1):
        longest = max(longest, starts[k + 1] - starts[k])
    return np.empty((n_threads, longest * (differences.shape[1] + FACE_ROWS_AT_ONCE) * GROUP))


cdef face_whittaker problem(
    const double[::1] precision, const double[:, ::1] differences, const int64_t[::1] starts,
    const int64_t[::1] points, const double[::1] weights,
):
    return face_whittaker(
        n_lines=starts.shape[0] - 1, starts=&starts[0], points=&points[0], width=differences.shape[1],
        precision=&precision[0], weights=&weights[0], differences=&differences[0, 0], n_rows=0, lambdas=NULL,
        shares=NULL, rows=NULL, sums=NULL, fits=NULL, traces=NULL, work=NULL, variances=NULL,
    )


cdef face_whittaker part_of(face_whittaker p, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
    cdef Py_ssize_t first = p.n_lines * part // parts
    p.starts, p.n_lines = p.starts + first, p.n_lines * (part + 1) // parts - first
    return p


cdef void scan_group(
    face_whittaker p, const double *lambdas, double *const *sums, double *traces, double *work
) noexcept nogil:
    p.lambdas, p.sums, p.traces, p.work = lambdas, sums, traces, work
    face_smooth(p)


cdef void smooth_group(
    face_whittaker p, Py_ssize_t first, const double[:, ::1] given, const size_t[:, ::1] addresses,
    double *traces, double *variances, double *work,
) noexcept nogil:
    p.lambdas, p.shares = &given[0, first], &given[1, first]
    p.rows, p.fits = <const double *const *>&addresses[0, first], <double *const *>&addresses[1, first]
    p.traces, p.variances, p.work = traces, variances, work
    face_smooth(p)
