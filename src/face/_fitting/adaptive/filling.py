"""The driver that fills gaps, on any domain. It is EM, with the adaptive estimator as its M step.

A round finds the signal of the completed curves, and fills each curve from the others. The covariance that
the filled values lack goes with them to the next round, and in the end to the components.

A round's moves reach the next one only through the other curves that lack the same points. So the rounds stop
once the moves still to come are small beside the signal's posterior deviation, and a few gaps take one round.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._errors import warn
from ..._inputs.options import Options
from ..._kernels.sums import add_all
from ..._linalg.decompose import ROUNDED_SIZE
from ..._runtime.progress import with_progress
from ..._typing import Floats
from .demand import Demand
from .hidden import Hidden, refill_at_true_variance
from .refill import Refiller
from .rest import FEWEST_PREDICTIVE, PREDICTIVE
from .sample import Sample
from .signal import Signal, find_signal
from .start import interpolated_values, regressed_values

_SETTLED = 0.5  # of the signal's posterior variance in the gaps: the squared moves that may be still to come
_AMPLE_CURVES = 100  # with fewer, each weighs more in the components, and that share falls in proportion
_SLOW = 0.25  # of the last round's squared moves; slower fills are settled at their whole posterior variance
_MOST_FILLING = 20  # components; more cost their square, and real curves gain about 1% from them
_CURVES_PER_TERM = 2  # a regression at each point needs so many that observe the point


class Loop(NamedTuple):
    """The rounds that filling took, and whether the fills settled."""

    n_iter: int = 0
    converged: bool = True


class Completed(NamedTuple):
    """Curves with their gaps filled, the covariance that the filled values lack, and the rounds that it took.

    If the driver has already found the `signal` that was asked for, it has that too.
    """

    sample: Sample
    hidden: Hidden
    loop: Loop
    signal: Signal | None = None


def complete(
    observed: Sample, options: Options, demand: Demand | None = None, start: Floats | None = None
) -> Completed:
    """Fill the gaps of curves, for a fit that has these options.

    An adaptive fit gives its `demand` too. `start` has first values for the gaps, row by row; without it they
    are interpolated.
    """
    most = _most_predictive(observed)
    fit = partial(
        find_signal,
        options=replace(options, smoothing=None, gcv_alpha=1.0),
        demand=Demand.at_most(most, observed),
    )
    sample, hidden = observed.with_fill(interpolated_values(observed) if start is None else start), None
    has_few_gaps = observed.summary.has_few_gaps()
    signal = find_signal(sample, options, demand) if demand and has_few_gaps else fit(sample)
    if observed.gaps_line_up:
        sample, signal, hidden = _lined_up_start(observed, sample, signal, fit)

    shares, n_curves = observed.shares_observed, observed.distinct.effective_count
    lacking = (1 - shares) * (shares > 0)
    n_lacking = add_all(lacking)
    passed_on = max(1 - observed.share_at_gaps - has_few_gaps / n_curves, 0)
    settled = _SETTLED * min(n_curves / _AMPLE_CURVES, 1)
    negligible = options.tol**2 * observed.total * n_lacking / len(lacking)
    earlier = [math.inf, math.inf]  # the squared moves of the last two rounds
    for n_iter in with_progress(range(1, options.max_iter + 1), "filling gaps"):
        refiller = Refiller(sample, signal, most)
        loadings, noise = refiller.span.images, signal.noise.by_point
        carried = None if hidden is None else hidden.along(loadings, noise)
        values, moved, _, covariance = refill_at_true_variance(refiller, carried)
        hidden = Hidden(loadings, covariance)
        # Squared moves that sum to less than the standard error of one point's noise are not worth a new fit.
        if has_few_gaps and n_iter == 1 and moved * n_lacking <= lacking.dot(noise) * (2 / n_curves) ** 0.5:
            return Completed(sample, hidden, Loop(n_iter), signal)
        sample = observed.with_fill(values)

        # The field's variance in a gap is at least that given all other points, and at most that given none.
        of_scores = max(np.vdot(covariance, loadings.dot(loadings.T)), 0)
        allowed = settled * (of_scores + lacking.dot(np.maximum(refiller.field.scales**2 - noise, 0)))
        # Slow fills only pass errors to one another, or cycle as a rank changes.
        if moved >= _SLOW * earlier[1]:
            allowed = of_scores + lacking.dot(np.maximum(signal.noise.residuals - noise, 0))
        converged = bool(moved * passed_on / (1 - passed_on) <= allowed + negligible)
        has_stalled = moved >= max(earlier)
        if converged or has_stalled or n_iter == options.max_iter:
            break
        earlier = [earlier[1], moved]
        signal = fit(sample)
    if not converged:
        advice = (
            "leave out the curves or the points with most gaps" if has_stalled else "raise max_iter or tol"
        )
        warn("not_converged", f"filling the gaps did not converge in {n_iter} iterations; {advice}")
    hidden = Hidden(loadings, covariance + np.diag(refiller.attenuation()))
    return Completed(sample, hidden, Loop(n_iter, converged))


def _lined_up_start(
    observed: Sample, sample: Sample, signal: Signal, fit: Callable[[Sample], Signal]
) -> tuple[Sample, Signal, Hidden]:
    """Better first values, their signal, and the hidden covariance under which they are posterior means.

    Under a smaller one, each round would strengthen the links between points that no curve has together.
    """
    n_terms = len(signal.root) + 1
    if observed.share_at_gaps * observed.distinct.effective_count >= _CURVES_PER_TERM * n_terms:
        sample = observed.with_fill(regressed_values(sample, signal))
        signal = fit(sample)
    refiller = Refiller(sample, signal, len(signal.root))
    refilled = refill_at_true_variance(refiller, None, holds_fills=True)
    return sample, signal, Hidden(refiller.span.images, refilled.hidden)


def _most_predictive(observed: Sample) -> int:
    """How many components can help to fill gaps.

    Trailing ones predict badly, and a covariance rests only on the curves that have both its points.
    """
    most = PREDICTIVE * (observed.distinct.effective_count + ROUNDED_SIZE)
    return int(min(max(most * observed.share_at_gaps**2, min(most, FEWEST_PREDICTIVE), 1), _MOST_FILLING))
