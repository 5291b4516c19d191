"""The loop that completes curves for an adaptive fit.

A curve that informs its own prior becomes a component of it, and the errors in its gaps then confirm
themselves. So the incomplete curves are split into folds, and each fold is filled under the adaptive fit of
all the other curves. Only posterior means are fed back, never variances, which could grow in every round.

Two iterations of the plain loop give the first fills. The loop stops when the fills move by under half their
posterior deviation, or by under a whole one once their moves no longer halve; if they grow beyond that for
two rounds, it warns. The result is the adaptive fit of all the completed curves, so it becomes the complete
fit as the gaps vanish.

Long curves with even noise that the first splines hold keep the plain loop. That reads nothing again, and its
spectrum shows a rough rest that noise hides from point to point.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..._errors import ConvergenceWarning, unwarned, warn
from ..._inputs.groups import Groups
from ..._inputs.options import Options
from ..._model.imputation import Fill
from ..._runtime.progress import with_progress
from ..._summaries.completed import completed
from ..._summaries.moments import varies
from ..._summaries.reading import summarise_for_fit
from ..._typing import Floats, Integers
from ..gaps.folds import count_folds
from ..gaps.loop import estimate_with_gaps
from .sample import Sample

_SETTLED = 0.25  # of their posterior variance: the mean squared change of the filled values in a round
_SLOW = 0.25  # of the last round's squared change
_FIRST_ITERATIONS = 2
_MOST_FOLDS = 3  # each costs a fit, and a fourth fills only 1% better
_FEWEST_OTHERS = 3  # curves outside a fold; fewer give no prior
_SAME = 1e-10  # of the mean; sizes that are this near differ by rounding alone

Fitted = TypeVar("Fitted")


class Loop(NamedTuple):
    """The rounds that filling took, and whether the fills settled."""

    n_iter: int = 0
    converged: bool = True


NO_LOOP = Loop()


def complete(
    samples: Sequence[Sample],
    fills: Sequence[Fill],
    m_step: Callable[[Sequence[Sample]], Fitted],
    e_step: Callable[[Fitted, Integers], Sequence[Fill]],
    options: Options,
    subjects: Groups | None = None,
) -> tuple[list[Sample], Loop]:
    """Fill the gaps of one sample for each channel, starting from `fills`.

    `m_step` fits completed samples, and `e_step` gives the posterior of the gaps in some rows under that fit.
    The curves of a subject stay in one fold.
    """
    if all(sample.summary.gaps is None for sample in samples):
        return list(samples), NO_LOOP
    folds = _folds(samples, subjects)
    pairs = [
        (sample, fill._replace(values=fill.values.copy()))
        for sample, fill in zip(samples, fills, strict=True)
    ]

    earlier = [np.inf, np.inf]  # how far the fills moved in the last two rounds
    for n_iter in with_progress(range(1, options.max_iter + 1), "filling gaps"):
        moves = np.zeros((len(samples), 3))
        for rows in folds:
            others = [with_fill(sample, fill, without=rows) for sample, fill in pairs]
            if _can_be_fitted(others, subjects):
                better = e_step(m_step(others), rows)
                moves += [_update(*pair, rows, own) for pair, own in zip(pairs, better, strict=True)]

        moved, uncertain, n_values = moves.T
        # Slow fills only pass errors to one another, or cycle as a rank changes, so the loop stops sooner.
        is_slow, has_stalled = moved.sum() >= _SLOW * earlier[1], moved.sum() >= max(earlier)
        share, tol = (1, options.tol) if is_slow else (_SETTLED, options.tol**2)
        converged = (moved <= share * uncertain + tol * n_values).all()
        if converged or has_stalled or n_iter == options.max_iter:
            break
        earlier = [earlier[1], moved.sum()]

    if not converged:
        advice = (
            "leave out the curves or the points with most gaps" if has_stalled else "raise max_iter or tol"
        )
        warn(f"filling the gaps did not converge in {n_iter} iterations; {advice}", ConvergenceWarning)
    return [with_fill(*pair) for pair in pairs], Loop(n_iter, bool(converged))


def for_filling(options: Options) -> Options:
    """The options of a fit that serves only to fill gaps, and so follows the fewest components."""
    return replace(options, n_components=None, pve=1e-9)


def first_fill(sample: Sample, options: Options) -> Fill:
    """That of the first few iterations of the plain fit's loop."""
    if sample.summary.gaps is None:
        return Fill.nothing(sample.summary.n_curves)
    rough = Options(center=options.center, max_iter=_FIRST_ITERATIONS)
    with unwarned():
        return estimate_with_gaps(sample.space, sample.summary, rough).fill(sample.Y)


def with_fill(sample: Sample, fill: Fill, without: Integers | None = None) -> Sample:
    """The sample of the completed curves, in which the rows `without` have no weight."""
    summary = sample.summary
    if summary.gaps is None and without is None:
        return sample
    weights = summary.present_weights()
    if without is not None:
        weights[without] = 0
    shares = None
    quadrature = sample.quadrature
    if summary.gaps is not None:
        observed = replace(summary, weights=weights, gaps=summary.gaps.reweighted(weights))
        shares = observed.column_weights() / weights.sum()
        quadrature = quadrature if shares.all() else sample.domain.without_unseen(quadrature, shares > 0)
    Y = sample.Y if summary.gaps is None else completed(sample.Y, fill.counts, fill.values)
    whole = summarise_for_fit(
        Y, sample.space.design, sample.center, weights=None if (weights == 1).all() else weights
    )
    return replace(sample, Y=Y, summary=whole, quadrature=quadrature, shares=shares, observed=sample.Y)


def _update(sample: Sample, fill: Fill, rows: Integers, better: Fill) -> Floats:
    """Put the better values of these rows into `fill`.

    Gives their squared change and their posterior variance, over the observed variance; and their number.
    """
    summary = sample.summary
    counts = better.counts
    places = np.arange(counts.sum()) + (fill.counts.cumsum()[rows] - counts.cumsum()).repeat(counts)
    weights = summary.present_weights()[rows].repeat(counts)
    moved = weights @ (better.values - fill.values[places]) ** 2
    fill.values[places] = better.values
    variance = summary.total / summary.column_weights().sum()
    return np.array([moved / variance, weights @ better.variances / variance, weights.sum()])


def _folds(samples: Sequence[Sample], subjects: Groups | None) -> list[Integers]:
    """The rows of each fold. They go by size, so their order does not matter and repeats stay together."""
    summaries = [sample.summary for sample in samples]
    subjects = subjects or Groups(np.arange(summaries[0].n_curves), summaries[0].n_curves)
    present = np.array([summary.present_weights() > 0 for summary in summaries])
    counted = np.where(present.any(axis=0), 1.0, 0.0)
    lacking = np.any([summary.counts() < len(summary.shift) for summary in summaries], axis=0)
    squares = [np.einsum("ia,ia->i", own.projections, own.projections) / own.total for own in summaries]

    sizes = subjects.sizes(np.sum(squares, axis=0) * counted)
    order = np.argsort(sizes)
    order = order[subjects.sizes(counted)[order] > 0]
    is_new = np.diff(sizes[order], prepend=-np.inf) > _SAME * sizes[order]
    has_gaps = subjects.sizes(counted * lacking)[order] > 0
    n_folds = max(int(np.ceil(min(count_folds(int(is_new.sum())), _MOST_FOLDS) * has_gaps[is_new].mean())), 1)
    fold_of = np.full(subjects.n_groups, -1)
    fold_of[order[has_gaps]] = np.cumsum(is_new[has_gaps]) % n_folds

    folds = [np.flatnonzero(fold_of[subjects.codes] == k) for k in range(n_folds)]
    n_left = [present.sum(axis=1) - present[:, rows].sum(axis=1) for rows in folds]
    return [
        rows for rows, left in zip(folds, n_left, strict=True) if len(rows) and left.min() >= _FEWEST_OTHERS
    ]


def _can_be_fitted(samples: Sequence[Sample], subjects: Groups | None) -> bool:
    """A fold may hold all the curves that vary, or all the repeats. It then keeps its first fills."""
    if subjects is not None:
        sizes = subjects.sizes(np.sign(samples[0].summary.present_weights()))
        if sizes.max() < 2 or np.count_nonzero(sizes) < 2:
            return False
    return all(varies(sample.total) and np.count_nonzero(sample.weights) > 1 for sample in samples)
