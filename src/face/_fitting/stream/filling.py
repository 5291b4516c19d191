"""Adding curves with gaps to a stream's totals.

Each batch goes through the EM loop once, where the earlier curves join every fold's prior as moments. Earlier
curves are never filled again, so curves wait until they are enough to give a good prior by themselves.
"""

from dataclasses import replace

import numpy as np

from ..._errors import holding_warnings, warn
from ..._inputs.options import TOL, Options
from ..._splines.space import Space
from ..._summaries.summary import Summary
from ..earlier import Earlier
from ..estimate import Estimate
from ..gaps import estimate_with_gaps
from ..sparse.pattern import are_fragments
from .totals import Totals, Weight

BATCH_CURVES = 256  # Curves with gaps wait until there are so many.
_MOST_WAITING = 8 * BATCH_CURVES  # They wait up to this number while some point has few values.
# A batch is filled for good, and a fit's tolerance can stop the loop while a slight σ² is a tenth too low.
BATCH_TOL = TOL / 10


def is_ready(totals: Totals, waiting: Summary) -> bool:
    """Whether the waiting curves are a batch, and half a batch has observed each point, now or earlier."""
    if not BATCH_CURVES <= waiting.n_curves < _MOST_WAITING:
        return waiting.n_curves >= BATCH_CURVES
    weight = Weight.of(waiting.present_weights())
    observed = waiting.column_weights() / weight.total * weight.n_curves
    return bool((observed + totals.weight.n_curves * totals.shares).min() >= BATCH_CURVES / 2)


def with_filled(totals: Totals, waiting: Summary, space: Space, tol: float) -> tuple[Totals, Estimate]:
    """The totals with these curves added, and the estimate that filled their gaps."""
    if totals.weight.total and waiting.n_curves >= BATCH_CURVES and waiting.has_few_gaps():
        # The complete curves among them give a prior, in one step.
        alone, estimate = with_filled(Totals.empty(space), waiting, space, tol)
        return totals.plus(alone, space), estimate

    # In the loop, all the weights together sum to the number of curves that they stand for.
    weight = totals.weight.plus(Weight.of(waiting.present_weights()))
    new_share = 1 - totals.weight.total / weight.total
    batch = waiting.scaled(weight.n_curves / weight.total).centred()
    n_earlier = totals.weight.total / weight.total * weight.n_curves
    by_batch = batch.column_weights()
    totals = totals.without_faded(space, by_batch + n_earlier * totals.shares)
    by_earlier = n_earlier * totals.shares
    shares = np.minimum((by_batch + by_earlier) / weight.n_curves, 1)
    seen_space = space.only_at(shares > 0)
    batch = replace(batch, design=seen_space.design)
    earlier = _as_earlier(totals, n_earlier, seen_space) if by_earlier.any() else None
    with holding_warnings():
        estimate = estimate_with_gaps(seen_space, batch, Options(tol=tol), earlier)
    if not estimate.converged:
        warn(
            "not_converged",
            f"filling the gaps of {batch.n_curves} curves did not converge in {estimate.n_iter} iterations; "
            "leave out the curves or the points with most gaps",
        )

    moments, means = estimate.moments, estimate.column_means
    loadings = seen_space.design.gram @ seen_space.transform
    covariance = loadings @ moments.covariance.matrix @ loadings.T
    variances = None
    if totals.variances is not None:
        of_earlier = by_earlier * (totals.variances + (totals.means - means) ** 2)
        of_batch = batch.moved(means - batch.shift).squares
        variances = (of_earlier + of_batch) / np.where(shares > 0, by_batch + by_earlier, 1)

    is_guess = (shares == 0) * 1.0
    if batch.is_mostly_missing() and are_fragments(batch):
        is_guess = np.maximum(is_guess, 1.0 if new_share > 1 / 2 else totals.guessed)
    guessed = totals.guessed + new_share * (is_guess - totals.guessed)
    offset = np.zeros(len(means))
    return Totals(weight, means, offset, covariance, moments.total, variances, shares, guessed), estimate


def _as_earlier(totals: Totals, n_curves: float, space: Space) -> Earlier:
    n_seen = np.count_nonzero(totals.shares)
    outside = max(totals.squares - float(np.vdot(totals.covariance, space.inverse_gram)), 0.0) / n_seen
    variances = totals.shares * totals.squares / n_seen if totals.variances is None else totals.variances
    observed = n_curves * totals.shares
    return Earlier(space, n_curves, observed, totals.means, variances, totals.covariance, float(outside))
