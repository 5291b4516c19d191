"""The smoothing of a regression's effects, which must leave so little bias that their bands hold.

The λ of least risk would not do: its bias at a narrow peak is several standard errors. So an effect is split
into octaves of ever coarser detail. Wherever one stands out from its errors, λ is lowered until the smoother
takes only a small part of a standard error from it. Detail that does not stand out may still be there, so the
bandwidth also has a limit.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._kernels.windows import moving_mean
from ..._linalg.decompose import ROUNDING
from ..._model.confidence import folded
from ..._runtime.tasks import Result, in_parallel
from ..._splines.quadrature import quadrature
from ..._typing import Floats
from ..smoother import LoadingSmoother, Path
from .pointwise import Pointwise

# The bandwidth, which is λ^(1/4) points, is at most this share of the grid, or else one point.
_WIDEST = 0.01
# The smoother may take so many standard errors from an octave that stands out.
_BIAS = 0.125
_OCTAVE = 16.0  # λ grows by this factor as the bandwidth doubles
# The size of an octave's errors is estimated from so many sums of the influences.
_ERROR_ROWS = 7
# The grid is halved until it has fewer points than this.
_FEWEST_POINTS = 16
# An octave's variance is pooled over at least so many points on each side.
_NEAR = 4
_INFLATED = 2.0  # a covariate is nearly collinear if the others inflate its variance by this factor
# A few sums of influences may understate an octave's variance by this factor.
_UNDERSTATED = 1.25


class _Grid(NamedTuple):
    """The smoother on some of the points, and their precision."""

    smoother: LoadingSmoother
    precision: Floats


def smooth(raw: Pointwise, root: Floats, t: Floats, period: float | None) -> None:
    """Give each effect its own λ, and smooth it and its influences in place.

    The effects are `root` times uncorrelated ones. Those of nearly collinear covariates have large errors
    that cancel in a prediction, but only if they are smoothed alike. So they share one λ, which also keeps
    any detail that only their combinations show.
    """
    grids = list(_halved_grids(t, period, raw.precision))

    def for_each(function: Callable[[int], Result], effects: Iterable[int]) -> list[Result]:
        return list(in_parallel([partial(function, k) for k in effects], raw.influences.size, are_equal=True))

    def sample(k: int) -> Floats:
        return np.vstack([raw.effects[k], folded(raw.influences[k], _ERROR_ROWS)])

    def apply(k: int) -> None:
        for rows in raw.effects[k : k + 1], raw.influences[k]:
            grids[0].smoother.apply_in_place(rows, raw.precision, lambdas[k])

    effects = range(len(root))
    lambdas = np.array(for_each(lambda k: _largest_smoothing(sample(k), grids), effects))
    if len(collinear := np.flatnonzero((root**2).sum(axis=1) > _INFLATED)):
        uncorrelated = np.tensordot(np.linalg.inv(root), for_each(sample, effects), 1)
        limits = for_each(lambda k: _largest_smoothing(uncorrelated[k], grids), collinear)
        lambdas[collinear] = min(*lambdas[collinear], *limits)
    for_each(apply, effects)
    # A smooth value rests on all the curves that observe a point within its bandwidth.
    for shares in raw.dof_shares:
        shares[:] = moving_mean(shares, int(lambdas.min() ** 0.25))


def _halved_grids(t: Floats, period: float | None, precision: Floats) -> Iterator[_Grid]:
    """The whole grid, and then grids of every second point of the last."""
    while True:
        widths = quadrature(t)
        yield _Grid(LoadingSmoother(Path.along(t, widths, period, 2), len(t), widths), precision)
        t, precision = t[::2], moving_mean(precision, 1)[::2].copy()
        if len(t) < _FEWEST_POINTS:
            return


def _largest_smoothing(rows: Floats, grids: list[_Grid]) -> float:
    """The largest safe λ for the effect in the first row. The other rows sample its errors.

    The first two octaves are on the whole grid. After those the rows are smooth enough to be thinned.
    The rows are overwritten.
    """
    smoothing = max(_WIDEST * rows.shape[1], 1) ** 4
    for k, (smoother, precision) in enumerate([grids[0], *grids]):
        coarser = rows.copy()
        smoother.apply_in_place(coarser, precision, _OCTAVE if k else 1.0)
        rows -= coarser
        if height := _height(rows, precision):
            # What the smoother takes from detail that is coarser than its bandwidth is proportional to λ.
            smoothing = min(smoothing, _OCTAVE**k * _BIAS / height)
        rows = coarser[:, ::2].copy() if k else coarser
    return float(smoothing)


def _height(octave: Floats, precision: Floats) -> float:
    """The height, in standard errors, of an effect's detail in one octave; 0 if it may be chance.

    The first row is the effect, and the others sample its errors. A peak must pass a limit that chance passes
    the more rarely the finer the octave is. Detail that is spread out must raise the mean square by over
    three of its standard errors.
    """
    n_points = len(precision)
    variances = np.einsum("uj,uj->j", octave[1:], octave[1:]) * precision
    pooled = np.maximum(moving_mean(variances, _NEAR), moving_mean(variances, _NEAR * math.isqrt(n_points)))
    squares = octave[0] ** 2 * precision
    squares /= pooled + ROUNDING**2 * squares.max() + np.finfo(float).tiny  # curves may not vary at all
    is_peak = squares.max() > 3 * math.log(n_points)
    is_spread = squares.mean() > _UNDERSTATED + 8 / math.sqrt(n_points)
    return math.sqrt(squares.max()) if is_peak or is_spread else 0.0
