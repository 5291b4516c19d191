"""Products that need the values of Y themselves, block by block and without a copy of it."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._kernels.scatter import column_gram
from .._kernels.thin import multiply
from .._runtime.threads import threads_for
from .._typing import Block, Floats, Indices, Sliceable
from .blocks import BATCH_VALUES, batches
from .reading import add_up, over_curves, over_points

_LEAST_ROWS = 8


class Roughness(NamedTuple):
    """Weighted sums over X = Y - shift and over its second differences D along the grid.

    Attributes
    ----------
    products
        The given factors times X.
    by_point
        At each point, the sum of X² over the curves, if it was asked for; below, that of D².
    by_curve
        For each curve, the sum of D² over the points.
    """

    products: Floats
    by_point: Floats
    by_curve: Floats


def sum_roughness(
    Y: Sliceable,
    shift: Floats,
    factors: Floats,
    curve_weights: Floats,
    point_weights: Floats,
    stencil: Indices | None,
    with_squares: bool = True,
) -> Roughness:
    """Read Y once. The differences are of consecutive points, or follow a stencil as in `_kernels/thin.h`."""

    def of_block(values: Block, rows: slice) -> Roughness:
        if stencil is not None and values.strides[1] != values.itemsize:  # the kernel needs adjacent points
            parts = (of_block(values[batch].copy(), _within(rows, batch)) for batch in _few_rows(values))
            return reduce(lambda earlier, later: combined([earlier, later]), parts)
        settings = True, _threads(values, len(factors) + 4), curve_weights[rows], point_weights
        return Roughness(*multiply(values, shift, factors[:, rows], *settings, stencil, with_squares))

    def combined(parts: Sequence[Roughness]) -> Roughness:
        products, by_point, by_curve = zip(*parts, strict=True)
        return Roughness(add_up(products), add_up(by_point), np.concatenate(by_curve))

    return over_curves(Y, of_block, combined)


def sum_over_curves(Y: Sliceable, shift: Floats, factors: Floats) -> Floats:
    """Read Y once, for `factors` times Y - shift."""

    def of_block(values: Block, rows: slice) -> Floats:
        return multiply(values, shift, factors[:, rows], True, _threads(values, len(factors)))[0]

    return over_curves(Y, of_block, add_up)


def sum_over_points(
    Y: Sliceable, shift: Floats, factors: Floats, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """Read Y once, for `factors` times X', where X = Y - shift; with `weights`, each curve's sum of X²."""

    def of_block(values: Block, _: slice) -> tuple[Floats, Floats]:
        settings = False, _threads(values, len(factors)), weights
        products, sums = multiply(values, shift, factors, *settings)[:2]
        return products, sums[0]

    def joined(parts: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        products, squares = zip(*parts, strict=True)
        return np.hstack(products), np.hstack(squares)

    return over_curves(Y, of_block, joined)


def _threads(values: Block, rank: int) -> int:
    return threads_for(values.size * (rank + 4) // 16)


def _within(rows: slice, batch: slice) -> slice:
    return slice(rows.start + batch.start, rows.start + batch.stop)


def _centred(values: Block, means: Floats, scale: Floats | float = 1.0) -> Floats:
    X: Floats = np.subtract(values, means, dtype=float)
    X *= scale
    return X


def _few_rows(values: Block) -> list[slice]:
    return batches(len(values), max(BATCH_VALUES // values.shape[1], _LEAST_ROWS))


def outer_products(Y: Sliceable, means: Floats, scale: Floats) -> Floats:
    """X X', for X = (Y - means) diag(scale)."""

    def product(values: Block, columns: slice) -> Floats:
        X = _centred(values, means[columns], scale[columns])
        return X @ X.T

    return over_points(Y, product, add_up)


def cross_products(Y: Sliceable, means: Floats, row_scale: Floats) -> Floats:
    """X'X, for X = diag(row_scale) (Y - means)."""

    def of_block(values: Block, rows: slice) -> Floats:
        return column_gram(values, means, row_scale[rows], threads_for(values.size * len(means) // 32))

    return over_curves(Y, of_block, add_up)


def left_product(vectors: Floats, Y: Sliceable, means: Floats) -> Floats:
    """The rows of `vectors` times Y - means."""

    def product(values: Block, rows: slice) -> Floats:
        return add_up(
            vectors[:, rows][:, batch] @ _centred(values[batch], means) for batch in _few_rows(values)
        )

    return over_curves(Y, product, add_up)


def quadratic_trace(Y: Sliceable, H: Any) -> float:
    """The trace of Y'HY."""
    return float(over_points(Y, lambda values, _: np.einsum("ij,ij->j", values, H @ values), np.hstack).sum())
