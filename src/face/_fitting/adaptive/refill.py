"""One read of completed curves, which fills each one's gaps anew from the components of the other curves.

A curve that informs its own loadings confirms the errors in its gaps. Loadings are smoothed sums over the
curves, so taking one curve out of them is nearly a change of rank one, which costs next to nothing. What the
components leave is a Markov field. Each curve has its own factor for that field's variance, so that an
unusual curve is not extrapolated far.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels import refill as kernel
from ..._kernels.eigen import falling_pairs
from ..._kernels.sums import add_all
from ..._linalg.decompose import ROUNDING
from ..._runtime.threads import threads_for
from ..._summaries.products import sum_over_points
from ..._summaries.reading import add_up, over_curves
from ..._summaries.views import some_rows
from ..._typing import Block, Floats
from ..lined_up import information_floors
from .field import MarkovField
from .rest import left_of_curves
from .sample import Sample
from .signal import Signal

_FIELD_VALUES = 2**15  # in the sample of curves from which a field is estimated
_FIELD_CURVES = 24  # the fewest in that sample
# A real rest lies at the frequencies just beyond the components, and has more power there than its field.
_FIELD_INFLATION = 3
_PSEUDO_RESIDUALS = 4  # of the usual size are added to a curve's own, for its factor
_QUIETEST_FIELD = 0.2  # of the usual factor: the least that a curve has
_MOST_ATTENUATED = 0.25  # of the variance of filled values; beyond that the loss is estimated too roughly
_MOST_LEVERAGE = 0.9  # that leaving a curve out makes up for; a component of one curve is not the others'


class Scores(NamedTuple):
    """The mean of the curves' scores on some loadings, and a root R of their covariance R R'."""

    mean: Floats
    root: Floats


class Refilled(NamedTuple):
    """The outcome of filling the gaps anew.

    Attributes
    ----------
    values, moved
        The new values, row by row; and a curve's mean sum of their squared changes.
    changes
        For each distinct curve, the change of its products with the loadings under the field.
    hidden
        The mean covariance that the gaps hide of a curve's scores.
    """

    values: Floats
    moved: float
    changes: Floats
    hidden: Floats


class Refiller:
    """The regression of completed curves on the first few loadings of their signal.

    Attributes
    ----------
    sample, span, field
        The curves; their scores, which have unit covariance, and raw loadings; and what those leave.
    """

    def __init__(self, sample: Sample, signal: Signal, most: int) -> None:
        self.sample = sample
        self.span, self._sums = span, sums = signal.raw.first(most), signal.sums
        rank, n_points = span.images.shape
        loadings, dof = signal.loadings.rows[:rank], signal.loadings.dof[:rank]
        # The scores are about the mean under the signal's weights.
        self._centre = sums.centre + sample.n_means * (signal.mean.rows[0] - sample.summary.shift)
        self.field = _field_of(sample, sample.some_residuals(_n_sampled(n_points), span, sums))
        self._times_field = self.field.times(loadings)
        self._inner = self._times_field.dot(loadings.T)
        self._weighted = np.zeros((n_points, rank // 4 * 4 + 4))  # the kernel takes columns in fours
        np.multiply(self._times_field.T, self.field.scales[:, None], out=self._weighted[:, :rank])

        share = sums.weights.dot(sums.weights)
        self._by_chance = dof * share / left_of_curves(rank, 1 / share)
        self._floors = information_floors(self._by_chance, dof, self._inner.diagonal())
        rows, passed = sample.gaps.incomplete, np.minimum(dof / n_points, 1)
        places = sample.distinct.places()[rows]
        self._by_curve = np.zeros((sample.Y.shape[0], 2 * rank + 3))
        self._by_curve[rows] = _without_itself(
            span.vectors.T[places], sums.weights[places], passed, sample.n_means
        )
        self._by_curve[:, -1] = sample.distinct.by_row(sums.weights)

    def refill(self, prior: Scores | None = None) -> Refilled:
        """Read the curves, and fill them under this prior of their scores, or else under the unit one."""
        sample, inner, weights = self.sample, self._inner, self._sums.weights
        rank = len(inner)
        terms = np.eye(rank + 1, rank)
        if prior is not None:
            inverse = np.linalg.inv(prior.root)
            terms[:rank] = inverse.T.dot(inverse)
            terms[rank] = terms[:rank].dot(prior.mean)
        model = self._weighted, inner, self._floors, terms
        values, results, covariance = _read(
            sample, self._centre, self.field, model, self._times_field, self._by_curve
        )
        if sample.distinct.rows is not None:
            results = results[sample.distinct.rows]

        # A complete curve's scores are uncertain too. The gaps hide their share of what such a curve shows.
        informations, axes = falling_pairs(inner if prior is None else prior.root.T @ inner @ prior.root)
        to_axes, from_axes = (axes, axes) if prior is None else (axes.dot(inverse), axes.dot(prior.root.T))
        informations = np.maximum(informations, ROUNDING)
        shown = weights.dot(informations / (informations + results[:, -1:]))
        hidden = to_axes.dot(covariance).dot(to_axes.T) - np.diag(1 - shown)
        from_axes = from_axes / np.sqrt(shown)[:, None]
        covariance = from_axes.T.dot(hidden).dot(from_axes)
        return Refilled(values, float(weights.dot(results[:, -2])), results[:, :-2], covariance)

    def attenuation(self) -> Floats:
        """The share of each score's variance that the fills lose to noisy loadings and the wider field."""
        shares = self.sample.shares_observed
        lost = (2 * self._by_chance + _FIELD_INFLATION - 1) / self._inner.diagonal()
        odds_of_missing = np.count_nonzero(shares) / add_all(shares) - 1
        return np.asarray(np.minimum(lost, _MOST_ATTENUATED) * odds_of_missing)

    def moments(self, refilled: Refilled) -> tuple[Floats, Floats]:
        """The mean and the covariance of the refilled curves' scores."""
        weights = self._sums.weights
        scores = self.span.vectors / self._sums.roots + np.linalg.solve(self._inner, refilled.changes.T)
        mean = self.sample.n_means * scores.dot(weights)
        scores -= mean[:, None]
        return mean, (scores * weights).dot(scores.T)


def interpolated(observed: Sample, centre: Floats) -> Floats:
    """Read curves that have gaps, for the values that a field about this centre gives those, row by row."""
    n_curves, n_points = observed.Y.shape
    field = _field_of(observed, observed.some_curves(_n_sampled(n_points), centre)[1])
    no_components = np.zeros((n_points, 4)), np.empty((0, 0)), np.empty(0), np.empty((1, 0))
    return _read(observed, centre, field, no_components, np.empty((0, n_points)), np.ones((n_curves, 3)))[0]


def _field_of(sample: Sample, residuals: Floats) -> MarkovField:
    return sample.domain.field(residuals, sample.variances, sample.least_noise)


def _n_sampled(n_points: int) -> int:
    return max(_FIELD_VALUES // n_points, _FIELD_CURVES)


def _without_itself(vectors: Floats, weights: Floats, passed: Floats, n_means: int) -> Floats:
    """The kernel's u, β and factor of the response, which take each curve out of the loadings and the mean.

    A curve gives the loadings its part in their span, and the share of its residuals that each one's smoother
    has `passed`. The other curves' scores are made orthonormal again. A last column is left free.
    """
    rank = vectors.shape[1]
    terms = np.empty((len(weights), 2 * rank + 3))
    terms[:, -2] = regained = 1 / (1 - n_means * weights)
    terms[:, :rank] = scores = vectors * np.sqrt(regained)[:, None]
    squares = scores * scores
    leverages = squares.sum(axis=1) + ROUNDING
    of_residuals = squares.dot(passed) / leverages
    stretches = (1 - np.minimum(leverages, _MOST_LEVERAGE)) ** -0.5
    of_span = (stretches - 1) / leverages - stretches * (1 - of_residuals)
    terms[:, rank : 2 * rank] = scores * of_span[:, None]
    terms[:, 2 * rank] = -np.sqrt(weights * regained) * stretches * of_residuals
    return terms


def _read(
    sample: Sample,
    centre: Floats,
    field: MarkovField,
    model: tuple[Floats, Floats, Floats, Floats],
    times_field: Floats,
    by_curve: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Read the incomplete curves, for their new values, their changes, and the scores' mean covariance."""
    gaps = sample.gaps
    Y, bits, starts, rows_read = sample.Y, gaps.bits, gaps.starts, gaps.incomplete
    if is_part := 0 < len(rows_read) < len(bits) / 2:
        Y, bits, by_curve = some_rows(Y, rows_read), bits[rows_read], by_curve[rows_read]
        starts = starts[np.append(rows_read, -1)]
    rank = len(times_field)
    limits = _FIELD_INFLATION, _PSEUDO_RESIDUALS, _FIELD_INFLATION * _QUIETEST_FIELD

    def of_block(values: Block, rows: slice) -> tuple[Floats, Floats, Floats]:
        places, terms = starts[rows.start : rows.stop + 1], by_curve[rows]
        if rank:
            terms = np.concatenate([sum_over_points(values, centre, times_field)[0].T, terms], axis=1)
        n_incomplete = int(np.count_nonzero(places[1:] - places[:-1]))
        of_gaps = int(places[-1] - places[0]) * (rank + 8) ** 2 // 16
        of_curves = n_incomplete * (4 * len(centre) + rank**3)
        n_threads = max(min(threads_for(of_gaps + of_curves), n_incomplete), 1)
        curves = values, bits[rows], places, centre
        return kernel.refill(*curves, *field, *model, np.ascontiguousarray(terms), *limits, n_threads)

    def joined(parts: Sequence[tuple[Floats, Floats, Floats]]) -> tuple[Floats, Floats, Floats]:
        values, results, covariances = zip(*parts, strict=True)
        return np.concatenate(values), np.vstack(results), add_up(covariances)

    values, results, covariance = over_curves(Y, of_block, joined)
    if not is_part:
        return values, results, covariance
    by_row = np.zeros((len(gaps.bits), rank + 2))
    by_row[rows_read] = results
    return values, by_row, covariance
