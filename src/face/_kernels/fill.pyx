"""The E step: what an incomplete curve's projection would have been, had it been complete.

Let z = B'y over the observed points, D the band matrix B'B over the missing ones, and V the map from a
complete curve's projection to its posterior mean coefficients. By Woodbury's identity,

    E[B'y | observed] = z + T V z,    Cov[B'y | observed] = σ² T,    T = (I - D V)⁻¹ D.

T is zero outside the basis functions that touch a gap, so each curve costs one solve of that size.
Each thread takes every n-th curve and keeps its own sum of T.
"""

import numpy as np

from cython.parallel cimport prange
from scipy.linalg.cython_lapack cimport dgesv


def fill(
    const double[:, :, ::1] deficits,
    const double[:, ::1] V,
    const double[:, ::1] smoothed,
    double[:, ::1] Z,
    int n_threads,
):
    """Z[i] += T_i smoothed[i], where smoothed = Z V and D_i = deficits[i]. Return Σ T_i."""
    cdef Py_ssize_t size = V.shape[0], part, i
    totals = np.zeros((n_threads, size, size))
    cdef double[:, :, ::1] total = totals
    cdef double[:, ::1] work = np.empty((n_threads, 2 * size * size))
    cdef int[:, ::1] indices = np.empty((n_threads, 2 * size), np.intc)
    cdef int failures = 0
    for part in prange(n_threads, nogil=True, num_threads=n_threads, schedule="static"):
        i = part
        while i < Z.shape[0]:
            failures += fill_curve(
                deficits[i], V, smoothed[i], Z[i], total[part], &work[part, 0], &indices[part, 0]
            )
            i = i + n_threads
    if failures:
        raise np.linalg.LinAlgError("the observed points of a curve do not determine its gaps")
    return totals.sum(axis=0)


cdef bint fill_curve(
    const double[:, ::1] D, const double[:, ::1] V, const double[::1] smoothed, double[::1] z,
    double[:, ::1] total, double *work, int *support,
) noexcept nogil:
    cdef Py_ssize_t size = D.shape[0], order = D.shape[1], a, b, k, reach = -1
    cdef int n = 0, info
    for a in range(size):
        for k in range(order):
            if D[a, k] != 0:
                reach = max(reach, a + k)
        if a <= reach:
            support[n] = a
            n += 1
    if n == 0:
        return False

    # LAPACK reads by columns. Row a of `system` is column a of I - D V: e_a - D V[a].
    cdef double *system = work
    cdef double *T = work + <Py_ssize_t>n * n
    cdef double entry, gain
    for a in range(n):
        for b in range(n):
            system[a * n + b] = a == b
            T[a * n + b] = 0
    for a in range(n):
        for b in range(a, min(a + order, n)):
            k = support[b] - support[a]
            T[a * n + b] = T[b * n + a] = D[support[a], k] if k < order else 0
    for a in range(n):
        for b in range(n):
            entry = 0
            for k in range(max(b - order + 1, 0), min(b + order, n)):
                entry += T[b * n + k] * V[support[a], support[k]]
            system[a * n + b] -= entry
    dgesv(&n, &n, system, &n, support + size, T, &n, &info)

    for a in range(n):
        gain = 0
        for b in range(n):
            gain += T[b * n + a] * smoothed[support[b]]
            total[support[a], support[b]] += T[a * n + b]
        z[support[a]] += gain
    return info != 0
