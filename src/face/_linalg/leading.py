"""The leading eigenpairs of G = X M X', where X may be too large to copy and M is an inner product.

If a side of X is small, the Gram matrix of that side is formed and decomposed. Otherwise block iteration
reads X twice in each step: it takes the best pairs within a span, and adds their residuals to the span.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._kernels.eigen import count_above, falling_pairs
from .._kernels.sums import row_norms
from .._typing import Floats
from .decompose import RANK_TOLERANCE, ROUNDED_SIZE, pairs_above
from .products import combine, orthonormaliser

BLOCK = 4  # the thin products take rows in fours
_PAIR_TOLERANCE = 0.02  # of the span's least eigenvalue; a pair has converged if one more step would add less
_MOST_STEPS = 30
_SLIGHT_DIRECTION = 1e-2  # of a residual's squared norm; a direction with less is left to a later step

# The costs of the two routes, in multiplications.
_EIGENPROBLEM = 2  # times the cube of its size
_READS = 8  # that an iteration usually takes
_OVERHEAD = 2**24  # of an iteration's small steps
_LARGEST_COPY = 2**22  # values; a wide X of more is never held whole, and so has no Gram matrix


class Span(NamedTuple):
    """Orthonormal rows U, and their images U X."""

    vectors: Floats
    images: Floats

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Span":
        """The span that has no rows, for an X of this shape."""
        return cls(np.empty((0, shape[0])), np.empty((0, shape[1])))

    def turned(self, rotation: Floats) -> "Span":
        """The span whose rows are the `rotation` times these rows."""
        return Span(combine(rotation, self.vectors), combine(rotation, self.images))

    def first(self, count: int) -> "Span":
        """The leading rows."""
        return self if count >= len(self.vectors) else Span(self.vectors[:count], self.images[:count])


class Operator(Protocol):
    """The products with X and M that the decomposer needs."""

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of X."""

    def times_data(self, rows: Floats) -> Floats:
        """The rows times X."""

    def times_transpose(self, rows: Floats) -> Floats:
        """The rows times X'."""

    def times_metric(self, rows: Floats) -> Floats:
        """The rows times M."""

    def arbitrary_rows(self, count: int) -> Floats:
        """Rows as long as those of X, which favour no eigenvector."""

    def row_gram(self) -> Floats:
        """The Gram matrix of the rows, G = X M X'."""

    def column_gram(self) -> Floats:
        """The Gram matrix of the columns, X'X."""

    def under_metric(self, products: Floats) -> tuple[Floats, Floats]:
        """The columns' Gram matrix under M, R X'X R', given X'X; and the square root R with R'R = M."""


def starting_rows(shape: tuple[int, int], most: int, guess: Callable[[], Floats]) -> Floats:
    """The rows that `guess` gives if block iteration will need a start, and otherwise none.

    A caller that reads X anyway can then find their images in the same read.
    """
    return np.empty((0, shape[0])) if _is_gram_cheaper(shape, min(most, 4 * BLOCK)) else guess()


def leading_pairs(
    operator: Operator, limits: Floats, n_least: int, n_exact: int, start: Span
) -> tuple[Floats, Span]:
    """The eigenvalues and eigenvectors, up to the first whose value is not above its entry in `limits`.

    The first `n_least` have no limit. Only the first `n_exact` have to converge, and any others are spare.
    `start` is a guess. It may be empty, and need not be orthonormal.
    """
    limits = limits.copy()
    limits[:n_least] = 0
    if not len(start.vectors) or _is_gram_cheaper(operator.shape, len(start.vectors)):
        return _from_gram(operator, limits)
    span = start.turned(orthonormaliser(start.vectors @ start.vectors.T))
    for _ in range(_MOST_STEPS):
        if _is_gram_cheaper(operator.shape, len(span.vectors)):
            return _from_gram(operator, limits)
        weighted = operator.times_metric(span.images)
        values, rotation = falling_pairs(weighted @ span.images.T)
        count = count_above(values, limits, RANK_TOLERANCE)
        size = min(count // BLOCK * BLOCK + BLOCK, len(limits))
        values, rotation = values[:size], rotation[:size]
        span = span.turned(rotation)
        pairs = values[:count], span.first(count)

        # If every pair of the span is above its limit there may be more, so the span is doubled.
        n_arbitrary = min(count, len(limits) - count) if count == len(values) else 0
        rows = combine(rotation, weighted)
        if n_arbitrary:
            rows = np.vstack([rows, operator.times_metric(operator.arbitrary_rows(n_arbitrary))])
        residuals = np.ascontiguousarray(operator.times_transpose(rows))
        tolerances = ROUNDED_SIZE * row_norms(residuals) + 1e-300
        residuals -= combine(residuals @ span.vectors.T, span.vectors)
        norms = row_norms(residuals)

        # One more step would add about |residual|² / value to a value.
        least = max(values[-1], limits[len(values) - 1], RANK_TOLERANCE * values[0])
        tolerances[: len(values)] += np.sqrt(_PAIR_TOLERANCE * least * np.abs(values))
        tested = slice(min(count + 1, n_exact, len(values)))
        if not n_arbitrary and (norms[tested] <= tolerances[tested]).all():
            break
        new = _main_directions(residuals / np.maximum(norms, tolerances)[:, None])
        if not len(new):
            break
        new -= combine(new @ span.vectors.T, span.vectors)  # again, for rounding
        span = Span(np.vstack([span.vectors, new]), np.vstack([span.images, operator.times_data(new)]))
    return pairs


def _main_directions(rows: Floats) -> Floats:
    """Orthonormal rows that span most of these, which are at most of unit length.

    Slight directions would cost a read each, and scaling them up would let rounding decide the result.
    """
    values, vectors = pairs_above(rows @ rows.T, np.full(len(rows), _SLIGHT_DIRECTION))
    return combine(vectors / np.sqrt(values)[:, None], rows)


def _is_gram_cheaper(shape: tuple[int, int], n_pairs: int) -> bool:
    n_rows, n_columns = shape
    if n_rows <= n_columns and n_rows * n_columns > _LARGEST_COPY:
        return False
    side = min(shape)
    gram = side * n_rows * n_columns / 2 + _EIGENPROBLEM * side**3
    return gram < _READS * n_pairs * n_rows * n_columns + _OVERHEAD


def _from_gram(operator: Operator, limits: Floats) -> tuple[Floats, Span]:
    n_rows, n_columns = operator.shape
    if n_rows <= n_columns:
        values, vectors = pairs_above(operator.row_gram(), limits)
        return values, Span(vectors, operator.times_data(vectors))
    products = operator.column_gram()
    gram, root = operator.under_metric(products)
    values, vectors = pairs_above(gram, limits)
    directions = vectors.dot(root)
    directions /= np.sqrt(values)[:, None]
    return values, Span(np.ascontiguousarray(operator.times_transpose(directions)), directions.dot(products))
