"""The driver that fills gaps, around any estimator of complete curves and for any layout.

A curve that informs its own prior becomes a component of it, and the errors in its gaps then confirm
themselves. So the incomplete curves are split into folds, and each fold is filled under the fit of all the
other curves. Only posterior means are fed back, never variances, which could grow in every round.

The rounds stop when the fills move by under half their posterior deviation, or by under a whole one once
their moves no longer halve; if they grow beyond that for two rounds, the driver warns. The estimator then
fits all the completed curves, so its result becomes the complete fit as the gaps vanish.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import ConvergenceWarning, warn
from .._inputs.options import Options
from .._model.images import predictor_of
from .._model.model import Model
from .._model.prediction import Fill
from .._runtime.progress import with_progress
from .._summaries.moments import varies
from .._summaries.reading import summarise_for_fit
from .._summaries.summary import Summary
from .._summaries.views import completed, some_rows
from .._typing import Floats, Integers, Sliceable
from .repeats import find_repeats, split_into_folds

_SETTLED = 0.25  # of their posterior variance: the mean squared change of the filled values in a round
_SLOW = 0.25  # of the last round's squared change
_MOST_REFITS = 3  # each costs a fit, and a fourth fills only 1% better
_FEWEST_OTHERS = 3  # curves outside a fold; fewer give no prior


class Loop(NamedTuple):
    """The rounds that filling took, and whether the fills settled."""

    n_iter: int = 0
    converged: bool = True


class Completed(NamedTuple):
    """Curves with their gaps filled, their summary, and the share of the curves that observes each point."""

    curves: Sliceable
    summary: Summary
    shares: Floats


def complete(
    Y: Sliceable, summary: Summary, start: Fill, estimator: Callable[[Completed], Model], options: Options
) -> tuple[Completed, Loop]:
    """Fill the gaps of the summarised curves Y, beginning with the values of `start`."""
    folds = _folds(summary)
    fill = start._replace(values=start.values.copy())
    variance = summary.total / summary.column_weights().sum()
    earlier = [np.inf, np.inf]  # how far the fills moved in the last two rounds
    for n_iter in with_progress(range(1, options.max_iter + 1), "filling gaps"):
        totals = np.zeros(3)
        for rows in folds:
            others = with_fill(Y, summary, fill, options, without=rows)
            if varies(others.summary.total):  # a fold may hold all the curves that do
                predictor = predictor_of(estimator(others))
                better = predictor.fill(some_rows(Y, rows), with_variances=True, with_noise=False)
                totals += _update(fill, rows, better, summary.present_weights())
        moved, uncertain, n_values = totals

        # Slow fills only pass errors to one another, or cycle as a rank changes, so the rounds stop sooner.
        is_slow, has_stalled = moved >= _SLOW * earlier[1], moved >= max(earlier)
        share, tol = (1, options.tol) if is_slow else (_SETTLED, options.tol**2)
        converged = bool(moved <= share * uncertain + tol * variance * n_values)
        if converged or has_stalled or n_iter == options.max_iter:
            break
        earlier = [earlier[1], moved]
    if not converged:
        advice = (
            "leave out the curves or the points with most gaps" if has_stalled else "raise max_iter or tol"
        )
        warn(f"filling the gaps did not converge in {n_iter} iterations; {advice}", ConvergenceWarning)
    return with_fill(Y, summary, fill, options), Loop(n_iter, converged)


def with_fill(
    Y: Sliceable, summary: Summary, fill: Fill, options: Options, without: Integers | None = None
) -> Completed:
    """The curves with these values in their gaps. The rows `without` have no weight."""
    assert summary.gaps is not None
    weights = summary.present_weights()
    if without is not None:
        weights[without] = 0
    shares = (
        replace(summary, weights=weights, gaps=summary.gaps.reweighted(weights)).column_weights()
        / weights.sum()
    )
    curves = completed(Y, fill.counts, fill.values)
    counted = None if (weights == 1).all() else weights
    return Completed(curves, summarise_for_fit(curves, summary.design, options.center, counted), shares)


def _update(fill: Fill, rows: Integers, better: Fill, curve_weights: Floats) -> Floats:
    """Put the better values of these rows into `fill`.

    Gives the weighted sums of their squared changes, of their posterior variances, and of their number.
    """
    counts = better.counts
    places = np.arange(counts.sum()) + (fill.counts.cumsum()[rows] - counts.cumsum()).repeat(counts)
    weights = curve_weights[rows].repeat(counts)
    moved = weights @ (better.values - fill.values[places]) ** 2
    fill.values[places] = better.values
    return np.array([moved, weights @ better.variances, weights.sum()])


def _folds(summary: Summary) -> list[Integers]:
    """The rows of the incomplete curves in each fold. Repeats of a curve join its fold."""
    counts, weights = summary.counts(), summary.present_weights()
    distinct, originals = find_repeats(summary.projections, counts, weights)
    folds = split_into_folds(
        distinct[counts[distinct] < summary.design.n_points], len(distinct), _MOST_REFITS
    )
    originals = np.arange(summary.n_curves) if originals is None else originals
    return [
        np.flatnonzero(np.isin(originals, fold))
        for fold in folds
        if len(distinct) - len(fold) >= _FEWEST_OTHERS
    ]
