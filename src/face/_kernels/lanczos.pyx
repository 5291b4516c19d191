"""The leading eigenpairs of a covariance, by the Lanczos iteration with full reorthogonalisation.

A smoothed covariance has few eigenvalues that matter, and about ten products with it find them. Its trace
shows that none was missed: the directions not yet visited hold the trace less that of the tridiagonal T, so
no other eigenvalue exceeds that remainder plus the next of T's. See Parlett (1998), The Symmetric
Eigenvalue Problem, chapter 13.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from scipy.linalg.cython_lapack cimport dsteqr

from .dot cimport dot, row_times, times_column, total

cdef enum:
    FIRST_LOOK = 10  # steps before T is first diagonalised
    MOST_STEPS = 64  # by then a full solve would have been about as quick

cdef double SETTLED = 1e-14  # a pair's residual, as a share of the trace; a full solve does no better
cdef double DISTINCT = 1e-8  # of the trace; eigenvalues that are closer to the rest are left to a full solve
cdef double GOLDEN = 0.6180339887498949  # its multiples give a start that is like no tidy function


cdef struct Covariance:
    const double *matrix
    Py_ssize_t rows, size
    bint is_root
    double trace


def leading_pairs(
    const double[:, ::1] matrix,  # IN (c, c), a positive M; or (n, c), a root R with M = R'R
    bint is_root,
    double share,
    int count,
):
    """Falling eigenvalues of M, their vectors as rows, and its trace.

    They are the first `count`, or if that is 0, the fewest that have this `share` of the trace. If they are
    not found quickly and for certain, the result is None.
    """
    cdef int size = matrix.shape[1], most = min(MOST_STEPS, size, matrix.shape[0] + 1)
    cdef int steps = 0, look = FIRST_LOOK, found = 0, a, k
    cdef double alpha[MOST_STEPS]
    cdef double beta[MOST_STEPS]
    cdef double ritz[MOST_STEPS]
    cdef double axes[MOST_STEPS * MOST_STEPS]
    cdef double[:, ::1] V = np.empty((most + 2 + matrix.shape[0] // size + 1, size))
    cdef double *scratch = &V[most + 1, 0]
    cdef Covariance M = Covariance(&matrix[0, 0], matrix.shape[0], size, is_root, 0)
    cdef bint is_last
    with nogil:
        write_diagonal(M, &V[0, 0])
        M.trace = total(&V[0, 0], size)
        for a in range(size):
            V[0, a] = sqrt(fabs(V[0, a])) * (1 + a * GOLDEN - <int>(a * GOLDEN))
        is_last = not normalise(&V[0, 0], size) > 0 or 2 * count > most
        while not (found or is_last):
            multiply(M, &V[steps, 0], &V[steps + 1, 0], scratch)
            alpha[steps] = orthogonalise(&V[0, 0], steps + 1, size, scratch)
            beta[steps] = normalise(&V[steps + 1, 0], size)
            steps += 1
            is_last = steps == most or not beta[steps - 1] > SETTLED
            if is_last or steps == look:
                diagonalise(alpha, beta, steps, ritz, axes)
                k = count or fewest(ritz, steps, share)
                found = k if is_certain(ritz, axes, beta[steps - 1], steps, k) else 0
                is_last = is_last or (k > steps and 2 * steps > most)
                look += look // 2
    if not found:
        return None

    values = np.empty(found)
    vectors = np.empty((found, size))
    cdef double[::1] out_values = values
    cdef double[:, ::1] out_vectors = vectors
    for k in range(found):
        out_values[k] = ritz[k] * M.trace
        row_times(axes + k * steps, &V[0, 0], steps, size, &out_vectors[k, 0])
    return values, vectors, M.trace


cdef void write_diagonal(Covariance M, double *out) noexcept nogil:
    cdef Py_ssize_t i, a
    for a in range(M.size):
        out[a] = 0 if M.is_root else M.matrix[a * M.size + a]
    for i in range(M.rows if M.is_root else 0):
        for a in range(M.size):
            out[a] += M.matrix[i * M.size + a] * M.matrix[i * M.size + a]


cdef void multiply(Covariance M, const double *v, double *out, double *scratch) noexcept nogil:
    """The covariance times v, in units of its trace, so that nothing overflows."""
    cdef Py_ssize_t a
    cdef double unit = 1 / M.trace
    for a in range(M.size):
        scratch[a] = v[a] * unit
    if M.is_root:
        times_column(M.matrix, M.rows, M.size, scratch, scratch + M.size)
        row_times(scratch + M.size, M.matrix, M.rows, M.size, out)
    else:
        times_column(M.matrix, M.size, M.size, scratch, out)


cdef double orthogonalise(double *V, int n, int size, double *scratch) noexcept nogil:
    """Take the first n rows out of the next, twice for rounding. Returns how much of the last there was."""
    cdef double overlaps[MOST_STEPS]
    cdef double *w = V + n * size
    cdef double last = 0
    cdef int a
    for _ in range(2):
        times_column(V, n, size, w, overlaps)
        row_times(overlaps, V, n, size, scratch)
        for a in range(size):
            w[a] -= scratch[a]
        last += overlaps[n - 1]
    return last


cdef double normalise(double *v, int size) noexcept nogil:
    cdef double norm = sqrt(dot(v, v, size)), inverse = 1 / norm if norm > 0 else 0
    cdef int a
    for a in range(size):
        v[a] *= inverse
    return norm


cdef void diagonalise(
    const double *alpha, const double *beta, int n, double *ritz, double *axes
) noexcept nogil:
    """T's falling eigenvalues, and its vectors as rows. LAPACK's rise, so it is given -T."""
    cdef double beside[MOST_STEPS]
    cdef double work[2 * MOST_STEPS]
    cdef int k, failed
    for k in range(n):
        ritz[k] = -alpha[k]
        beside[k] = -beta[k]
    dsteqr("I", &n, ritz, beside, axes, &n, work, &failed)
    for k in range(n):
        ritz[k] = 0 if failed else -ritz[k]


cdef int fewest(const double *ritz, int n, double share) noexcept nogil:
    """How many it takes to make up the share; n + 1 if all do not."""
    cdef int k
    for k in range(n):
        share -= ritz[k]
        if share <= 0:
            return k + 1
    return n + 1


cdef bint is_certain(
    const double *ritz, const double *axes, double last_beta, int n, int count
) noexcept nogil:
    """Whether the first `count` pairs have settled, and stand above every other eigenvalue."""
    cdef int k
    if count > n:
        return False
    for k in range(count):
        if not fabs(last_beta * axes[k * n + n - 1]) <= SETTLED:
            return False
    cdef double others = 1 - total(ritz, n) + (ritz[count] if count < n else 0)
    return ritz[count - 1] > others + DISTINCT
