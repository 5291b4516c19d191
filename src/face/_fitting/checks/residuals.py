"""The residuals' sums of squares of some fitted curves, over the noise's variance; and their counts.

A fit that reads the curves only once has to do with their summary.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..._inputs.ragged import Ragged
from ..._kernels.limits import stand_in_squares
from ..._model.model import Model
from ..._splines.band import band_product
from ..._splines.design import Design
from ..._summaries.blocks import batches
from ..._summaries.completed import some_rows
from ..._summaries.moments import Moments
from ..._summaries.reading import over_curves
from ..._summaries.summary import Summary
from ..._typing import Block, Floats, Integers, Sliceable
from ..noise import residual_noise

_VALUES = 2**18  # in one batch of residuals

# The spline coefficients of these rows' fitted curves, less the mean.
Fitted = Callable[[Integers], Floats]
# A `from_` function below with all but its last two arguments bound; and with all but its rows bound.
Reader = Callable[[Fitted, Integers], tuple[Floats, Floats]]
Residuals = Callable[[Integers], tuple[Floats, Floats]]


def by_scores(model: Model, scores: Floats) -> Fitted:
    """For curves that are the mean plus their scores times the model's components."""
    return lambda rows: scores.take(rows, axis=0).dot(model.components.coefficients)


def from_summary(
    model: Model, offset: Floats, summary: Summary, moments: Moments, fitted: Fitted, rows: Integers
) -> tuple[Floats, Floats]:
    """The part of each residual that lies outside the splines is known only as a mean over the curves.

    `offset` is the summary's `offset_from` the model's mean.
    """
    design = summary.design
    space = moments.space
    coefficients = fitted(rows)
    projections = summary.projections.take(rows, axis=0)
    if summary.gaps is None:
        counts = np.full(len(rows), float(space.n_points))
    else:
        projections += band_product(summary.missing_grams(rows), coefficients)
        counts = summary.counts()[rows].astype(float)
    curves = projections, offset, coefficients, counts
    outside = space.spare_points, residual_noise(moments)
    squares = stand_in_squares(design.gram_band, *curves, space.n_points, *outside)
    return squares / model.residual_unit, counts


def from_values(
    model: Model, mean: Floats, Y: Sliceable, fitted: Fitted, rows: Integers
) -> tuple[Floats, Floats]:
    """Read these rows again."""
    design = model.design
    distinct, places = np.unique(rows, return_inverse=True)

    def sums_of(values: Block, block: slice) -> Floats:
        parts = []
        for few in batches(len(values), _VALUES // len(mean)):
            squares = (values[few] - mean - design.expand(fitted(distinct[block][few]))) ** 2
            observed = ~np.isnan(squares)
            squares[~observed] = 0
            parts.append([squares @ design.point_weights, observed @ np.sign(design.point_weights)])
        return np.hstack(parts)

    squares, counts = over_curves(some_rows(Y, distinct), sums_of, np.hstack)[:, places]
    return np.ascontiguousarray(squares / model.residual_unit), np.ascontiguousarray(counts)


def from_ragged(model: Model, curves: Ragged, fitted: Fitted, rows: Integers) -> tuple[Floats, Floats]:
    """For curves with their own times."""
    some = curves.take(rows)
    design = Design(model.design.basis, some.times)
    residuals = some.values - model.mean.at(design) - design.expand_ragged(fitted(rows), some.owners)
    squares = np.bincount(some.owners, residuals**2, len(rows))
    return squares / model.residual_unit, some.counts.astype(float)


def pooled(parts: Sequence[Residuals], rows: Integers) -> tuple[Floats, Floats]:
    """Of several channels together."""
    squares, counts = np.sum([part(rows) for part in parts], axis=0)
    return squares, counts
