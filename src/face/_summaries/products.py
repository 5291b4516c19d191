"""Products that need the values of Y themselves, block by block and without a copy of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._kernels.thin import multiply
from .._runtime.threads import threads_for, use_avx2
from .._typing import Block, Floats, Indices, Sliceable
from .blocks import BATCH_VALUES, batches
from .reading import add_up, over_curves, over_points

_LEAST_ROWS = 8


class Sums(NamedTuple):
    """Thin products with X = Y - shift; and weighted sums of squares of X, and of its second differences.

    Those are of consecutive points, unless a `stencil` is given, as in `_kernels/thin.h`.
    """

    products: Floats
    squares: Floats
    roughness: Floats


def sum_over_curves(
    Y: Sliceable, shift: Floats, factors: Floats, weights: Floats, stencil: Indices | None = None
) -> Sums:
    """Read Y once, for `factors` times X and the sums at each point. `weights` are those of the curves."""

    def of_block(values: Block, rows: slice) -> Sums:
        return _multiply(values, shift, factors[:, rows], (weights[rows],) * 2, stencil, sum_curves=True)

    def added(parts: Sequence[Sums]) -> Sums:
        return Sums(*map(add_up, zip(*parts, strict=True)))

    return over_curves(Y, of_block, added)


def sum_over_points(
    Y: Sliceable, shift: Floats, factors: Floats, *weights: Floats, stencil: Indices | None = None
) -> Sums:
    """Read Y once, for `factors` times X' and the sums of each curve.

    `weights` are those of the points: for the squares, and again for the roughness if that is wanted.
    """

    def of_block(values: Block, _: slice) -> Sums:
        return _multiply(values, shift, factors, weights, stencil, sum_curves=False)

    def joined(parts: Sequence[Sums]) -> Sums:
        return Sums(*map(np.hstack, zip(*parts, strict=True)))

    return over_curves(Y, of_block, joined)


def _multiply(
    values: Block,
    shift: Floats,
    factors: Floats,
    weights: tuple[Floats, ...],
    stencil: Indices | None,
    sum_curves: bool,
) -> Sums:
    if stencil is not None and values.strides[1] != values.itemsize:
        values = np.ascontiguousarray(values)
    n_threads = threads_for(values.size * (len(factors) + 8) // 16)
    return Sums(*multiply(values, shift, factors, weights, sum_curves, n_threads, use_avx2(), stencil))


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


def cross_products(Y: Sliceable, means: Floats, scale: Floats) -> Floats:
    """X'X, for the same X."""

    def product(values: Block, _: slice) -> Floats:
        return add_up(X.T @ X for X in (_centred(values[rows], means, scale) for rows in _few_rows(values)))

    return over_curves(Y, product, add_up)


def left_product(vectors: Floats, Y: Sliceable, means: Floats) -> Floats:
    """The rows of `vectors` times Y - means."""

    def product(values: Block, rows: slice) -> Floats:
        return add_up(vectors[:, rows][:, few] @ _centred(values[few], means) for few in _few_rows(values))

    return over_curves(Y, product, add_up)


def quadratic_trace(Y: Sliceable, H: Any) -> tuple[float, Floats]:
    """tr(Y'HY); and the difference of the first two curves over √2, which is like a centred curve."""

    def terms(values: Block, _: slice) -> Floats:
        difference = np.subtract(values[0], values[1], dtype=float) / 2**0.5
        return np.array([np.einsum("ij,ij->j", values, H @ values), difference])

    diagonal, example = over_points(Y, terms, np.hstack)
    return float(diagonal.sum()), example
