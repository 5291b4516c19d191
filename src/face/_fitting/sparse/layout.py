"""The grid of the result, and the knots of the covariance.

The knots lie at quantiles of the pooled times. They are as few as leave nothing of the curves that more would
find: an F test chooses from 12 to 100 intervals, and those whose residuals stand out are then halved.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._errors import check_integer
from ..._inputs.arrays import check_enough_curves
from ..._inputs.ragged import Ragged
from ..._model.posterior import Prior
from ..._splines.basis import DEFAULT_KNOTS, MAX_PENALTY_ORDER, Basis, Recipe, as_period, make_basis
from ..._splines.design import Design
from ..._splines.quadrature import quadrature
from ..._typing import Floats, Integers
from .evidence import Subjects, e_step

# A knot interval is at most this many times its neighbour, so that a far time spoils no other.
_INTERVAL_GROWTH = 2.5
_STRAYS = 0.01  # a stretch with no data is left out of the default grid if it cuts off at most this share
_VOID = 0.5  # of the values, and is longer than this share of the rest

_FEWEST_POINTS = 101  # of the default grid
_KNOTS = 12, 18, 27, 40, 60, DEFAULT_KNOTS  # tried in turn, up to half the length of a typical curve
_PHASE_DIGITS = 10  # so that times a whole number of periods apart are ties
_ANY_NUMBER = 10**9  # of points; the prior settles what too few times leave open

_RIDGE = 1e-6  # of one point's precision: least squares, in effect, that survives an empty interval
_SIGNIFICANT = 2.5  # standard errors
_NEGLIGIBLE_GAIN = 1e-6  # of the curves' sum of squares; without noise, any refinement would be significant
_LARGE_RESIDUAL = 3  # times the usual mean square of the residuals
_MOST_INTERVALS = 160  # the cost is cubic in their number


@dataclass(frozen=True)
class Pooled:
    """The distinct times, rising; the weight of the values at each; and each value's place among them."""

    times: Floats
    weights: Floats
    places: Integers

    @classmethod
    def of(cls, times: Floats, weights: Floats) -> "Pooled":
        """Pool the values of all curves by their times, given the time and the weight of each."""
        distinct, places = np.unique(times, return_inverse=True)
        totals = np.bincount(places, weights)
        counted = totals > 0  # values of no weight take the place of a neighbour
        return cls(
            distinct[counted], np.asarray(totals[counted], float), np.maximum(counted.cumsum() - 1, 0)[places]
        )

    @property
    def extent(self) -> float:
        """A length of the data's domain that a few far times do not change."""
        low, high = np.interp([0.05, 0.95], self._shares(self.weights), self.times)
        return float(high - low) / 0.9

    def share_below(self, times: Floats) -> Floats:
        """The share of the values that come before each of these times."""
        return np.asarray(np.interp(times, self.times, self._shares(self.weights)))

    @staticmethod
    def _shares(weights: Floats) -> Floats:
        middles = weights.cumsum() - weights / 2
        return np.asarray((middles - middles[0]) / (middles[-1] - middles[0]))

    def core(self) -> tuple[float, float]:
        """The first and last time, but for a few strays beyond a long stretch with no data."""
        shares = self.weights.cumsum() / self.weights.sum()
        allowed = max(_STRAYS, 1.5 * self.weights.min() / self.weights.sum())
        low = int(shares.searchsorted(allowed))
        high = max(int(shares.searchsorted(1 - allowed)), low)
        length = self.times[high] - self.times[low]
        voids = np.flatnonzero(np.diff(self.times) > _VOID * length) if length else np.empty(0, int)
        first = voids[voids < low].max(initial=-1) + 1
        last = voids[voids >= high].min(initial=len(self.times) - 1)
        return float(self.times[first]), float(self.times[last])

    def breakpoints(self, intervals: int, start: float, stop: float) -> Floats:
        """About this many intervals at quantiles of the times, and more where they would grow abruptly."""
        intervals = min(intervals, len(self.times) - 1)
        # A time that many curves share, such as a first visit, needs only one knot.
        shares = self._shares(np.minimum(self.weights, self.weights.sum() / (2 * intervals)))
        breaks = np.interp(np.linspace(0, 1, intervals + 1), shares, self.times)
        breaks[[0, -1]] = start, stop
        for _ in range(intervals):
            lengths = np.diff(breaks)
            neighbours = np.minimum(np.append(np.inf, lengths[:-1]), np.append(lengths[1:], np.inf))
            k = int((lengths / neighbours).argmax())
            step = max(_INTERVAL_GROWTH * neighbours[k], lengths[k] / _INTERVAL_GROWTH**intervals)
            if lengths[k] < 2 * step:
                break
            from_left = k > 0 and neighbours[k] == lengths[k - 1]
            breaks = np.insert(breaks, k + 1, breaks[k] + step if from_left else breaks[k + 1] - step)
        return np.asarray(breaks)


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


class _LeastSquares(NamedTuple):
    """Each curve's own fit: the residual of every value, and the degrees of freedom that the fits take."""

    design: Design
    residuals: Floats
    dof: float

    @classmethod
    def of(cls, basis: Basis, curves: Ragged) -> "_LeastSquares":
        design = Design(basis, curves.times)
        subjects = Subjects.of(curves, design, np.zeros(len(curves.times)), np.ones(len(curves.counts)))
        ridge = np.zeros((basis.size, design.width))
        ridge[:, 0] = _RIDGE
        evidence = e_step(subjects, Prior(np.zeros((basis.size, 0)), 1.0, ridge), np.zeros(basis.size))
        return cls(design, curves.values - design.expand_ragged(evidence.means, curves.owners), evidence.dof)

    def beats(self, coarse: "_LeastSquares", curves: Ragged) -> bool:
        """By an F test."""
        spent = max(self.dof - coarse.dof, 1.0)
        left = max(len(curves.values) - self.dof, 1.0)
        fine_squares, coarse_squares = self.residuals @ self.residuals, coarse.residuals @ coarse.residuals
        expected = (spent + _SIGNIFICANT * np.sqrt(2 * spent * (1 + spent / left))) * fine_squares / left
        return bool(
            coarse_squares - fine_squares > expected + _NEGLIGIBLE_GAIN * curves.values @ curves.values
        )


def coarsest_adequate(bases: Sequence[Basis], curves: Ragged, may_add_knots: bool) -> Basis:
    """The first of ever finer bases that no later one beats; and then more knots at any narrow features."""
    if len(bases) == 1 and not may_add_knots:
        return bases[0]
    fits = [_LeastSquares.of(basis, curves) for basis in bases]
    best = next(
        coarse
        for k, coarse in enumerate(fits)
        if not any(fine.beats(coarse, curves) for fine in fits[k + 1 :])
    )
    while may_add_knots and (basis := _split_where_poor(best)) is not None:
        finer = _LeastSquares.of(basis, curves)
        if not finer.beats(best, curves):
            break
        best = finer
    return best.design.basis


def _split_where_poor(fit: _LeastSquares) -> Basis | None:
    """The basis with a knot in each interval whose residuals stand out, or None if there is none."""
    basis = fit.design.basis
    edges = np.array(basis.edges)
    counts = np.bincount(fit.design.first, minlength=len(edges) - 1)
    squares = np.bincount(fit.design.first, fit.residuals**2, len(counts)) / np.maximum(counts, 1)
    poor = np.flatnonzero(squares > _LARGE_RESIDUAL * np.median(squares[counts > 0]))
    if not 0 < len(poor) <= _MOST_INTERVALS - len(counts):
        return None
    return replace(
        basis, edges=tuple(np.sort(np.append(edges, (edges[poor] + edges[poor + 1]) / 2)).tolist())
    )
