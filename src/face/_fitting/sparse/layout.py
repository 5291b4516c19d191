"""What the times alone decide: the grid of the result, and the bases to choose among."""

from dataclasses import dataclass

import numpy as np

from ..._errors import check_integer
from ..._inputs.arrays import check_enough_curves
from ..._inputs.ragged import Ragged
from ..._splines.basis import DEFAULT_KNOTS, MAX_PENALTY_ORDER, Basis, Recipe, as_period, make_basis
from ..._splines.quadrature import quadrature
from ..._typing import Floats
from .knots import Pooled

_FEWEST_POINTS = 101  # of the default grid
_KNOTS = 12, 18, 27, 40, 60, DEFAULT_KNOTS  # tried in turn, up to half the length of a typical curve
_PHASE_DIGITS = 10  # so that times a whole number of periods apart are ties
_ANY_NUMBER = 10**9  # of points; the prior settles what too few times leave open


@dataclass(frozen=True)
class Layout:
    """The pooled times, the weight of each curve, the grid and its weights, and ever finer bases."""

    pooled: Pooled
    curve_weights: Floats
    grid: Floats
    weights: Floats
    bases: list[Basis]
    recipe: Recipe


def lay_out(
    curves: Ragged,
    grid: Floats | None,
    recipe: Recipe,
    curve_weights: Floats | None = None,
) -> Layout:
    """The layout that `fit_irregular`'s arguments ask for."""
    weights = np.where(curves.counts > 0, 1.0 if curve_weights is None else curve_weights, 0.0)
    check_enough_curves(int(np.count_nonzero(weights)))
    if curves.counts[weights > 0].max() < 2:
        raise ValueError(
            "no curve has two values, so the data are too sparse to tell a curve's own level from its noise; "
            "if rows of one subject were given as separate curves, join them"
        )
    knots, degree, penalty_order, period = recipe
    check_integer("penalty_order", penalty_order, 0, MAX_PENALTY_ORDER)
    period = as_period(period)
    times = curves.times
    start, stop = float(times.min()), float(times.max())
    if start == stop:
        raise ValueError(f"the domain is too short: every value is at the time {start:g}")
    wraps = period is not None and stop - start >= period
    if grid is not None:
        start, stop = min(start, float(grid.min())), max(stop, float(grid.max()))
    if period is not None:
        times = start + period * (((times - start) / period).round(_PHASE_DIGITS) % 1).round(_PHASE_DIGITS)
        stop = start + period
    pooled = Pooled.of(times, weights[curves.owners])
    if len(pooled.times) < 2:
        raise ValueError("the domain is too short: every value is at the same point of the period")

    if grid is None:
        ends = (start, stop) if wraps else pooled.core()
        grid = np.linspace(*ends, max(int(curves.counts.max()), _FEWEST_POINTS), endpoint=not wraps)
    typical = float(np.average(curves.counts, weights=weights))
    if knots is None:
        counts = [
            count for count in _KNOTS if count == _KNOTS[0] or count <= min(typical / 2, len(pooled.times))
        ]
        choices = [count if period else pooled.breakpoints(count, start, stop) for count in counts]
        bases = [make_basis(start, stop, _ANY_NUMBER, choice, degree, period) for choice in choices]
    else:
        bases = _thinned(make_basis(start, stop, _ANY_NUMBER, knots, degree, period))
    return Layout(pooled, weights, grid, quadrature(grid), bases, recipe)


def _thinned(basis: Basis) -> list[Basis]:
    """The given basis, after coarser ones if it is large: the cost is cubic in its size."""
    bases = [basis]
    while len(edges := bases[0].edges) - 1 > (DEFAULT_KNOTS if len(bases) == 1 else 2 * _KNOTS[0]):
        bases.insert(0, Basis(basis.start, basis.stop, (*edges[:-1:2], 1.0), basis.degree, basis.periodic))
    return bases
