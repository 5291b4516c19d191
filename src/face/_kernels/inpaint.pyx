"""Solves C H = B on the pixels that an image lacks, by conjugate gradients; `_model/patches.py` has the use.

C = I + Σ β Δ, where (Δx)[j] = Σ (x[j] - x[k]) over the neighbours k of pixel j along one axis. All the
columns take the same steps, so the map from B to H is linear even where it has not converged.
"""

import numpy as np

from libc.stdint cimport int32_t

from .dot cimport dot


def solve(
    const int32_t[:, ::1] neighbours,  # IN (sides, J): a pixel's own number where it has none
    const double[::1] couplings,  # IN (sides,): β
    const Py_ssize_t[::1] missing,  # IN (n,), n >= 1
    double[:, ::1] solution,  # IN and OUT (n, m): the start, and H
    double[:, ::1] residual,  # IN and OUT (n, m): B, and B - C H
    double tolerance,  # relative, for the norm of that
    Py_ssize_t most_steps,
):
    cdef Py_ssize_t n = missing.shape[0], m = solution.shape[1], sides = couplings.shape[0], i, k, _
    cdef double[:, ::1] direction = np.array(solution), product = np.empty((n, m))
    cdef double[:, ::1] entries = np.zeros((n, 1 + sides))
    cdef int32_t[:, ::1] columns = np.zeros((n, sides), np.int32)
    cdef int32_t[::1] places = np.full(neighbours.shape[1], -1, np.int32)
    cdef double *x = &solution[0, 0]
    cdef double *r = &residual[0, 0]
    cdef double *p = &direction[0, 0]
    cdef double *q = &product[0, 0]
    cdef double left, earlier, enough, length
    with nogil:
        for i in range(n):
            places[missing[i]] = i
        for i in range(n):  # the diagonal comes last
            entries[i, sides] = 1
            for k in range(sides):
                entries[i, sides] += couplings[k]
                if places[neighbours[k, missing[i]]] >= 0:
                    columns[i, k], entries[i, k] = places[neighbours[k, missing[i]]], -couplings[k]

        multiply(&entries[0, 0], &columns[0, 0], n, sides, m, p, q)
        for i in range(n * m):
            r[i] -= q[i]
            p[i] = r[i]
        left = dot(r, r, n * m)
        enough = left * tolerance * tolerance
        for _ in range(most_steps):
            if not left > enough:
                break
            multiply(&entries[0, 0], &columns[0, 0], n, sides, m, p, q)
            length = left / dot(p, q, n * m)
            for i in range(n * m):
                x[i] += length * p[i]
                r[i] -= length * q[i]
            earlier, left = left, dot(r, r, n * m)
            for i in range(n * m):
                p[i] = r[i] + left / earlier * p[i]


cdef void multiply(
    const double *entries, const int32_t *columns, Py_ssize_t n, Py_ssize_t sides, Py_ssize_t m,
    const double *rows, double *out,
) noexcept nogil:
    cdef Py_ssize_t i, k, c
    cdef const double *before
    cdef const double *after
    cdef double own, first, second
    for i in range(n):
        own = entries[sides]
        for c in range(m):
            out[c] = own * rows[i * m + c]
        for k in range(0, sides, 2):
            before, after = rows + columns[k] * m, rows + columns[k + 1] * m
            first, second = entries[k], entries[k + 1]
            for c in range(m):
                out[c] += first * before[c] + second * after[c]
        entries, columns, out = entries + sides + 1, columns + sides, out + m
