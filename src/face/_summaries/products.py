"""Products that need the values of Y themselves, block by block and without a copy of it."""

from typing import Any

import numpy as np

from .._typing import Block, Floats, Sliceable
from .blocks import batches
from .reading import add_up, over_curves, over_points

_CENTRED_VALUES = 2**20  # in the copy of a few curves that one product uses
_LEAST_ROWS = 8


def _centred(values: Block, means: Floats, scale: Floats | float = 1.0) -> Floats:
    X: Floats = np.subtract(values, means, dtype=float)
    X *= scale
    return X


def _few_rows(values: Block) -> list[slice]:
    return batches(len(values), max(_CENTRED_VALUES // values.shape[1], _LEAST_ROWS))


def outer_products(Y: Sliceable, means: Floats, scale: Floats, progress: bool) -> Floats:
    """X X', for X = (Y - means) diag(scale)."""

    def product(values: Block, columns: slice) -> Floats:
        X = _centred(values, means[columns], scale[columns])
        return X @ X.T

    return over_points(Y, product, add_up, progress)


def cross_products(Y: Sliceable, means: Floats, scale: Floats, progress: bool) -> Floats:
    """X'X, for the same X."""

    def product(values: Block, _: slice) -> Floats:
        return add_up(X.T @ X for X in (_centred(values[rows], means, scale) for rows in _few_rows(values)))

    return over_curves(Y, product, add_up, progress)


def left_product(vectors: Floats, Y: Sliceable, means: Floats) -> Floats:
    """The rows of `vectors` times Y - means."""

    def product(values: Block, rows: slice) -> Floats:
        return add_up(vectors[:, rows][:, few] @ _centred(values[few], means) for few in _few_rows(values))

    return over_curves(Y, product, add_up)


def quadratic_trace(Y: Sliceable, H: Any) -> float:
    """tr(Y'HY)."""

    def trace(values: Block, _: slice) -> Floats:
        return np.asarray(np.einsum("ij,ij->", values, H @ values))

    return float(over_points(Y, trace, add_up))
