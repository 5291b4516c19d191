"""Products of a few long rows; `rows.h` has the formulas. Each thread takes a part of the points."""

import numpy as np

from cython.parallel cimport prange

from .rows_loops cimport (
    PADDING, Rows, add_gram, rows_of, some_columns, write_combined, write_overlaps, write_symmetric,
)


def gram(const double[:, :] rows, const double[::1] weights, int n_threads):
    """The rows' inner products under the weights."""
    cdef Py_ssize_t m = rows.shape[0], n = rows.shape[1], size = m + PADDING, part, left
    rows = with_adjacent_values(rows)
    products = np.empty((m, m))
    cdef double[:, ::1] G = products
    cdef double[:, :, ::1] totals = np.zeros((n_threads, size, size))
    cdef Rows X = rows_of(rows)
    with nogil:
        if n_threads == 1:  # even on one thread, a parallel loop costs a system call
            add_gram(X, &weights[0], Rows(&totals[0, 0, 0], size, size, size))
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                left = n * part // n_threads
                add_gram(some_columns(X, left, n * (part + 1) // n_threads), &weights[left],
                         Rows(&totals[part, 0, 0], size, size, size))
        write_symmetric(totals, G)
    return products


def combine(const double[:, :] mixing, const double[:, :] rows, int n_threads):
    """The matrix `mixing` times the rows."""
    cdef Py_ssize_t n = rows.shape[1], part, left, right
    mixing, rows = with_adjacent_values(mixing), with_adjacent_values(rows)
    combined = np.empty((mixing.shape[0], n))
    cdef Rows factors = rows_of(mixing), X = rows_of(rows), out = rows_of(combined)
    with nogil:
        if n_threads == 1:
            write_combined(factors, X, out)
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                left, right = n * part // n_threads, n * (part + 1) // n_threads
                write_combined(factors, some_columns(X, left, right), some_columns(out, left, right))
    return combined


def subtract(const double[:, :] rows, const double[::1] row, double[:, ::1] out, int n_threads):
    """Write each of many rows less the one `row`; `out` may be those rows. Each thread takes some rows."""
    cdef Py_ssize_t n = rows.shape[0], part
    rows = with_adjacent_values(rows)
    cdef Rows X = rows_of(rows), result = rows_of(out)
    with nogil:
        if n_threads == 1:
            write_differences(X, &row[0], result, 0, n)
        else:
            for part in prange(n_threads, num_threads=n_threads, schedule="static"):
                write_differences(X, &row[0], result, n * part // n_threads, n * (part + 1) // n_threads)


cdef void write_differences(
    Rows X, const double *row, Rows out, Py_ssize_t top, Py_ssize_t bottom
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(top, bottom):
        for j in range(X.length):
            out.values[i * out.stride + j] = X.values[i * X.stride + j] - row[j]


def overlaps(const double[:, :] rows, const double[:, :] others, const double[::1] weights):
    """Each row's inner product with itself, and with the same row of `others`, under the weights."""
    rows, others = with_adjacent_values(rows), with_adjacent_values(others)
    sums = np.empty((2, rows.shape[0]))
    cdef Rows out = rows_of(sums)
    with nogil:
        write_overlaps(rows_of(rows), rows_of(others), &weights[0], out.values, out.values + out.stride)
    return sums[0], sums[1]


cdef const double[:, :] with_adjacent_values(const double[:, :] rows):
    return rows if rows.strides[1] == sizeof(double) else np.ascontiguousarray(rows)
