"""A B-spline basis and its difference penalty, apart from any grid."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._errors import check_integer, check_positive
from .._inputs.times import as_grid, as_times
from .._kernels.bspline import MAX_DEGREE
from .._runtime.cached import cached_property
from .._typing import Floats

MAX_KNOTS = 5000  # set-up solves a c x c eigenproblem
MAX_PENALTY_ORDER = 8
DEFAULT_KNOTS = 100
SPLINE_KNOTS = 200
SAME_PLACE = 1e-10  # of the domain; times that are closer differ by rounding
_CLOSEST_KNOTS = 1e-3  # of the mean spacing; the penalty of a smoothing spline grows as 1 / spacing³
_TIME_ROUNDING = 4e-16  # relative; two units in the last place of a float64


@dataclass(frozen=True)
class Basis:
    """B-splines on [start, stop], with breakpoints `edges` given as shares of that domain.

    Coefficients are always those of the `size` ordinary B-splines. A periodic basis ties the last
    `degree` of them to the first, so no kernel has to know about periods.
    """

    start: float
    stop: float
    edges: tuple[float, ...]
    degree: int
    periodic: bool = False

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.edges) - 1 + self.degree

    @property
    def n_free(self) -> int:
        """The number of basis functions, c."""
        return self.size - self.periodic * self.degree

    @cached_property
    def knots(self) -> Floats:
        """The edges, continued by `degree` knots each way: round the period, or at the end spacing."""
        edges = np.array(self.edges)
        steps = np.arange(1, self.degree + 1)
        if self.periodic:
            turns, index = np.divmod(np.arange(-self.degree, self.size + 1), len(edges) - 1)
            return np.asarray(edges[index] + turns)
        return np.concatenate([-edges[1] * steps[::-1], edges, 1 + (1 - edges[-2]) * steps])

    def position(self, t: Floats, name: str = "t", margin: float = 0.0) -> Floats:
        """Times as shares of the domain, which they may leave by the share `margin`."""
        length = self.stop - self.start
        x = (t - self.start) / length
        if self.periodic:
            return x % 1
        rounding = 1e-12 + _TIME_ROUNDING * max(abs(self.start), abs(self.stop)) / length
        if x.size and max(-x.min(), x.max() - 1) > margin + rounding:
            beyond = f" by more than {margin:.0%} of its length; fit with a wider t" * (margin > 0)
            raise ValueError(
                f"{name} = {t[np.abs(x - 0.5).argmax()]} is outside the domain [{self.start}, {self.stop}]"
                + (beyond or "; splines are not extrapolated")
            )
        return x

    def recipe(self, penalty_order: int, default_knots: bool) -> "Recipe":
        """Arguments that ask for this basis."""
        length = self.stop - self.start
        breaks = None if default_knots else self.start + length * np.array(self.edges)
        return Recipe(breaks, self.degree, penalty_order, length if self.periodic else None)

    def fold(self, projections: Floats) -> Floats:
        """Projections on the free basis functions, from those on the ordinary ones (along the last axis)."""
        if not self.periodic:
            return projections
        return projections @ np.eye(self.n_free)[np.arange(self.size) % self.n_free]

    def difference_penalty(self, order: int) -> tuple[Floats, int]:
        """The matrix D of differences of the free coefficients, and the dimension of its null space."""
        if check_integer("penalty_order", order, 0, MAX_PENALTY_ORDER) > self.n_free:
            raise ValueError(f"penalty_order must be at most the number of basis functions, {self.n_free}")
        D = np.eye(self.n_free)
        for _ in range(order):
            D = np.roll(D, -1, axis=0) - D if self.periodic else D[1:] - D[:-1]
        return D, min(order, 1) if self.periodic else order


class Recipe(NamedTuple):
    """The arguments that ask for a basis and a penalty, as the user gave them."""

    knots: Any = None
    degree: int = 3
    penalty_order: int = 2
    period: Any = None

    @property
    def of_basis(self) -> tuple[Any, int, Any]:
        """The last arguments of `make_basis`."""
        return self.knots, self.degree, self.period


def as_period(period: Any) -> float | None:
    """`period` in the units of the grid."""
    return None if period is None else check_positive("period", as_times(period, "period")[()])


def make_basis(start: float, stop: float, n_points: int, knots: Any, degree: int, period: Any) -> Basis:
    """The basis that `knots`, `degree` and `period` ask for, for `n_points` times in [start, stop]."""
    degree = check_integer("degree", degree, 0, MAX_DEGREE)
    period = as_period(period)
    if period is not None and stop - start > period * (1 + 1e-12) + _TIME_ROUNDING * abs(stop):
        raise ValueError(f"t spans {stop - start:g}, more than period = {period:g}; pass one period")
    extra = degree if period is None else 0
    if n_points <= degree + (knots is None):
        raise ValueError(
            f"a grid of {n_points} points is too short for degree {degree}, which needs {degree + 2}; "
            "lower the degree, or for plain PCA of so few points pass degree=1, "
            f"knots={max(n_points - 1, 1)}, smoothing=0 and penalty_order=1"
        )

    if knots is None:
        knots = min(DEFAULT_KNOTS, n_points // 2, n_points - 1 - extra)
    if isinstance(knots, int) or np.ndim(knots) == 0:
        intervals = check_integer("knots", knots, 1, MAX_KNOTS)
        edges = _equal_edges(intervals)
        stop = stop if period is None else start + period
    else:
        breaks = _breakpoints(knots, start, stop, period)
        start, stop = float(breaks[0]), float(breaks[-1])
        edges = tuple(((breaks - start) / (stop - start)).tolist())

    basis = Basis(start, stop, edges, degree, period is not None)
    if basis.n_free > n_points:
        raise ValueError(
            f"knots and degree give {basis.n_free} basis functions, more than the {n_points} grid points; "
            f"use at most {n_points - extra} knots"
        )
    return basis


def basis_along(grid: Floats, intervals: int, degree: int, period: Any) -> Basis:
    """Splines whose intervals hold equally many points; given enough intervals, those that interpolate."""
    rising = grid if grid[0] < grid[-1] else grid[::-1]
    whole = make_basis(float(rising[0]), float(rising[-1]), len(grid) + MAX_DEGREE, 1, degree, period)
    spare = degree - 1
    offset = spare / 2
    if whole.periodic:
        meets_start = whole.stop - rising[-1] < (rising[-1] - rising[-2]) / 2
        rising = np.append(rising[: len(rising) - meets_start], whole.stop)
        spare, offset = 0, offset % 1
    last = len(rising) - 1
    if intervals < last - spare:
        breaks = rising[(2 * last * np.arange(intervals + 1) + intervals) // (2 * intervals)]
    else:  # the not-a-knot rule: knots at the points for odd degrees, and between them for even ones
        places = np.concatenate([[0], np.arange(1, last - spare) + offset, [last]])
        breaks = np.interp(places, np.arange(last + 1), rising)
    edges = (breaks - whole.start) / (whole.stop - whole.start)
    distinct = (0.0, *edges[1:][edges[1:] > edges[:-1]].tolist())
    return Basis(whole.start, whole.stop, distinct, degree, whole.periodic)


@lru_cache(maxsize=8)
def _equal_edges(intervals: int) -> tuple[float, ...]:
    return tuple(k / intervals for k in range(intervals + 1))


def make_spline_basis(grid: Floats, knots: Any) -> Basis:
    """Cubic splines for a smoothing spline: the breakpoints are grid points, and all of them if few."""
    if len(grid) < 4:
        raise ValueError(f"a grid of {len(grid)} points is too short for a smoothing spline, which needs 4")
    rising = grid if grid[0] < grid[-1] else grid[::-1]
    if np.ndim(knots) == 0:
        most = min(len(grid) - 1, MAX_KNOTS)
        count = min(SPLINE_KNOTS, most) if knots is None else check_integer("knots", knots, 1, most)
        knots = rising[np.linspace(0, len(grid) - 1, count + 1).round().astype(int)]
        apart = np.diff(knots, prepend=-np.inf) > _CLOSEST_KNOTS * (knots[-1] - knots[0]) / count
        knots = np.append(knots[apart][:-1], knots[-1])
    return make_basis(float(rising[0]), float(rising[-1]), len(grid) + 2, knots, 3, None)


def _breakpoints(knots: Any, start: float, stop: float, period: float | None) -> Floats:
    breaks = np.sort(as_grid(knots, "knots"))
    check_integer("the number of intervals in knots", len(breaks) - 1, 1, MAX_KNOTS)
    rounding = 1e-12 * (stop - start)
    if breaks[0] > start + rounding or breaks[-1] < stop - rounding:
        raise ValueError(
            f"knots run from {breaks[0]} to {breaks[-1]} but must cover the grid, [{start}, {stop}]; "
            "include both ends"
        )
    if period is not None and abs(breaks[-1] - breaks[0] - period) > 1e-9 * period:
        raise ValueError(f"knots span {breaks[-1] - breaks[0]:g} but must span one period, {period:g}")
    return breaks
