"""Sums and squares of arrays that are small beside Y. NumPy would spend longer on starting than on adding."""

import numpy as np

from libc.math cimport sqrt

from .dot cimport dot, total


def add_all(const double[::1] values):
    """Their sum."""
    return total(&values[0], values.shape[0]) if values.shape[0] else 0.0


def are_equal(const double[::1] values):
    """Whether they are all the same."""
    cdef Py_ssize_t j
    for j in range(1, values.shape[0]):
        if values[j] != values[0]:
            return False
    return True


def squared_correlation(const double[::1] centred, const double[::1] positive):
    """The squared correlation of values whose mean is zero with positive ones, or 0 if either is constant."""
    cdef Py_ssize_t n = centred.shape[0], j
    cdef double scale = n / (total(&positive[0], n) + 1e-300), product = 0, squares = 0, relative
    with nogil:
        for j in range(n):
            relative = positive[j] * scale - 1
            product += centred[j] * relative
            squares += relative * relative
    return product * product / (dot(&centred[0], &centred[0], n) * squares + 1e-300)


def column_squares(const double[:, ::1] X):
    """The sum of squares of each column."""
    cdef Py_ssize_t i, a
    squares = np.zeros(X.shape[1])
    cdef double[::1] out = squares
    with nogil:
        for i in range(X.shape[0]):
            for a in range(X.shape[1]):
                out[a] += X[i, a] * X[i, a]
    return squares


def row_norms(const double[:, ::1] X):
    """The length of each row."""
    cdef Py_ssize_t i
    norms = np.empty(X.shape[0])
    cdef double[::1] out = norms
    with nogil:
        for i in range(X.shape[0]):
            out[i] = sqrt(dot(&X[i, 0], &X[i, 0], X.shape[1]))
    return norms


def near_ties(const double[::1] rising, double tolerance):
    """The places whose next value is no further off than this share of that value, or of the median."""
    cdef Py_ssize_t n = rising.shape[0], i
    return [i for i in range(n - 1) if rising[i + 1] - rising[i] <= tolerance * rising[max(i + 1, n // 2)]]


def largest_share(
    const double[:, :] X,  # IN (n, any)
    const double[::1] weights,  # IN (n,), or None for ones
):
    """The largest share that one row, counted at most once, has in a column's squares; its row and column."""
    cdef Py_ssize_t i, a, row = 0, column = 0, own_row
    cdef double share = 0, squares, top, square, weight
    with nogil:
        for a in range(X.shape[1]):
            squares = top = own_row = 0
            for i in range(X.shape[0]):
                weight = 1 if weights is None else weights[i]
                square = X[i, a] * X[i, a]
                squares += weight * square
                if min(weight, 1) * square > top:
                    top, own_row = min(weight, 1) * square, i
            if top > share * squares:
                share, row, column = top / squares, own_row, a
    return share, row, column
