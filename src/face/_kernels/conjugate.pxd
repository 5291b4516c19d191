# Conjugate gradients for a sparse matrix of n rows, and a panel of m right-hand sides. Each row has an even
# number of `sides`: so many `columns`, and as many `entries` followed by the diagonal's. All the right-hand
# sides take the same steps, so the solution is linear in them even where it has not converged.

from libc.stdint cimport int32_t

from .dot cimport dot


cdef inline void solve_sparse(
    const double *entries, const int32_t *columns, Py_ssize_t n, Py_ssize_t sides, Py_ssize_t m,
    double tolerance, Py_ssize_t most_steps, double *x, double *r,
) noexcept nogil:
    """Improve x, and turn the right-hand side r into its residual. Two spare panels follow r."""
    cdef Py_ssize_t i, _
    cdef double *p = r + n * m
    cdef double *q = p + n * m
    cdef double left, earlier, enough, length
    multiply_sparse(entries, columns, n, sides, m, x, q)
    for i in range(n * m):
        r[i] -= q[i]
        p[i] = r[i]
    left = dot(r, r, n * m)
    enough = left * tolerance * tolerance
    for _ in range(most_steps):
        if not left > enough:
            break
        multiply_sparse(entries, columns, n, sides, m, p, q)
        length = left / dot(p, q, n * m)
        for i in range(n * m):
            x[i] += length * p[i]
            r[i] -= length * q[i]
        earlier, left = left, dot(r, r, n * m)
        for i in range(n * m):
            p[i] = r[i] + left / earlier * p[i]


cdef inline void multiply_sparse(
    const double *entries, const int32_t *columns, Py_ssize_t n, Py_ssize_t sides, Py_ssize_t m,
    const double *rows, double *out,
) noexcept nogil:
    cdef Py_ssize_t i, k, c
    cdef const double *before
    cdef const double *after
    cdef double diagonal, first, second
    for i in range(n):
        diagonal = entries[sides]
        for c in range(m):
            out[c] = diagonal * rows[i * m + c]
        for k in range(0, sides, 2):
            before, after = rows + columns[k] * m, rows + columns[k + 1] * m
            first, second = entries[k], entries[k + 1]
            for c in range(m):
                out[c] += first * before[c] + second * after[c]
        entries, columns, out = entries + sides + 1, columns + sides, out + m
