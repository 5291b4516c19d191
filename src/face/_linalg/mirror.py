"""Algebra at half the size, and so a quarter of the work, where the grid reads the same backwards.

A vector is even (sign 1) if it reads the same backwards, and odd (sign -1) if it then changes sign.
"""

import numpy as np

from .._kernels.eigen import pencil
from .._typing import Floats, Integers
from .products import quadratic_forms

_SYMMETRY_ROUNDING = 1e-12
_WORTH_HALVING = 256  # rows


def solve_pencil(A: Floats, B: Floats) -> tuple[Floats, Floats]:
    """All solutions of A v = λ B v, with λ rising and v'Bv = 1.

    If both matrices read the same backwards, each v is even or odd.
    """
    if len(A) < 2 or any(np.abs(M - M[::-1, ::-1]).max() > _SYMMETRY_ROUNDING * M.max() for M in (A, B)):
        return pencil(A, B)
    values = []
    vectors = []
    for sign in 1, -1:
        half_values, top = pencil(_halved(A, sign), _halved(B, sign))
        whole = np.zeros((len(A), len(top)))
        whole[: len(top)] = top
        values.append(half_values)
        vectors.append(whole + sign * whole[::-1])
    order = np.concatenate(values).argsort()
    return np.concatenate(values)[order], np.hstack(vectors)[:, order]


class QuadraticForms:
    """`quadratic_forms` of many matrices in the same columns, of which any may be even or odd."""

    def __init__(self, X: Floats) -> None:
        self._n_columns = X.shape[1]
        self._groups: list[tuple[int, Integers, Floats]] = []  # sign (0 for neither), places, columns
        neither = np.ones(X.shape[1], bool)
        for sign in (1, -1) if len(X) >= _WORTH_HALVING else ():
            places = np.flatnonzero((sign * X[::-1] == X).all(axis=0))
            top = X[: _half(len(X), sign)].take(places, axis=1)
            top[len(X) // 2 :] /= 2  # a middle row is its own mirror image, and so counts twice
            self._groups.append((sign, places, top))
            neither[places] = False
        places = np.flatnonzero(neither)
        self._groups.append((0, places, X if neither.all() else X.take(places, axis=1)))

    def of(self, S: Floats) -> Floats:
        """The form x'Sx of each column x."""
        forms = np.empty(self._n_columns)
        for sign, places, columns in self._groups:
            if len(places):
                forms[places] = quadratic_forms(_halved(S, sign) if sign else S, columns)
        return forms


def _half(size: int, sign: int) -> int:
    """How many free values an even or odd vector has."""
    return (size + (sign > 0)) // 2


def _halved(M: Floats, sign: int) -> Floats:
    """E'ME, where E adds to a vector's top half its mirror image times `sign`."""
    half = _half(len(M), sign)
    combine = np.add if sign > 0 else np.subtract
    rows = combine(M[:half], M[::-1][:half])
    return np.asarray(combine(rows[:, :half], rows[:, ::-1][:, :half]))
