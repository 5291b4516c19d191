"""Reading curves for their scores. The routes give the same numbers, and differ in what they cost.

As a rule the curves are summarised. One curve in memory skips the summary's column sums, and on fine splines,
whose projections would be as large as Y, a thin product gives the scores directly.
"""

import numpy as np

from .._inputs.arrays import LARGEST_SUM
from .._splines.band import band_product
from .._splines.design import Design
from .._summaries.products import sum_over_points
from .._summaries.reading import over_summaries, summarise, summarise_new
from .._summaries.single import project_single
from .._summaries.summary import warn_if_empty
from .._typing import Floats, Sliceable
from .model import Model

_FINE = 8  # points for each spline; with fewer, a summary is much like a copy of the curves
_FEW_SPLINES = 256  # but so few are always summarised


def is_fine(design: Design) -> bool:
    """Whether the curves' projections on these splines are too many to hold."""
    return design.basis.size > max(len(design.t) / _FINE, _FEW_SPLINES)


def projections_times(matrix: Floats, Y: Sliceable, design: Design, mean: Floats) -> Floats | None:
    """(Y - mean) P B matrix by one thin product; None unless Y has curves, all complete and finite."""
    if not Y.shape[0]:
        return None
    rows = design.expand(matrix.T)
    rows *= design.point_weights
    products, squares = sum_over_points(Y, mean, rows, design.point_weights)
    return np.ascontiguousarray(products.T) if (squares < LARGEST_SUM).all() else None


def read_scores(model: Model, Y: Sliceable, mean: Floats) -> Floats:
    """The BLUP scores of curves."""
    if single := project_single(Y, model.design, mean):
        projections, missing = single
        if missing is not None:
            projections = model.prior.condition(model.design.gram_band, projections, missing).filled
        return projections @ model.blup
    if not (is_fine(model.design) and Y.shape[0]):
        return model.scores(summarise_new(Y, model.design, mean))
    if (scores := projections_times(model.blup, Y, model.design, mean)) is not None:
        return scores
    found = over_summaries(
        Y, model.design, mean, lambda own: np.column_stack([own.counts(), model.scores(own)]), np.concatenate
    )
    warn_if_empty(found[:, 0].astype(np.int64))
    return found[:, 1:].copy()


def read_integrals(model: Model, Y: Sliceable, mean: Floats) -> Floats:
    """The integral scores of curves."""
    design = model.design.weighted(model.weights)
    coefficients = model.components.coefficients
    if is_fine(design) and (found := projections_times(coefficients.T, Y, design, mean)) is not None:
        return found
    by_quadrature = summarise(Y, design, mean)
    integrals = by_quadrature.projections.copy()
    if by_quadrature.gaps is not None:
        for rows, posterior in model.prior.posteriors(summarise_new(Y, model.design, mean)):
            integrals[rows] += band_product(by_quadrature.missing_grams(rows), posterior.means)
    return integrals @ coefficients.T
