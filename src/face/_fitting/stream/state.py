"""All that is kept of a stream. Each operation gives a new state, so one that fails changes nothing."""

from dataclasses import dataclass, replace

from ..._splines.space import Space
from ..._summaries.fill_values import warn_of_fill_value
from ..._summaries.summary import Summary, stack, warn_if_empty
from ..._typing import Sliceable
from .filling import BATCH_TOL, is_ready, with_filled
from .reservoir import Reservoir
from .totals import Totals, Weight

_LEAST_WEIGHT = 1e-150  # Sums of squares under a smaller weight could lose their digits.


@dataclass(frozen=True)
class Stream:
    """The curves so far.

    Attributes
    ----------
    n_curves
        How many rows have been added, whatever their weights.
    totals, waiting
        The moments of most of the curves; and the summary of those with gaps that are not yet among them.
    sample
        None if no curve has been sampled, as in a pickle from before there were samples.
    n_iter, converged
        The iterations that the latest filling of gaps took, and whether they settled.
    """

    space: Space
    n_curves: int
    totals: Totals
    waiting: Summary | None = None
    sample: Reservoir | None = None
    n_iter: int = 0
    converged: bool = True

    @classmethod
    def empty(cls, space: Space, n_curves: int = 0) -> "Stream":
        """The stream of curves that have no weight."""
        return cls(space, n_curves, Totals.empty(space))

    @property
    def weight(self) -> Weight:
        """The weight of all the curves, with those that wait."""
        waiting = Weight() if self.waiting is None else Weight.of(self.waiting.present_weights())
        return self.totals.weight.plus(waiting)

    def of_block(self, Y: Sliceable, summary: Summary) -> "Stream":
        """The stream of one block alone, which is ready to be added to this one."""
        space, weights = self.space, summary.present_weights()
        warn_if_empty(summary.counts())
        if not weights.any():
            return Stream.empty(space, summary.n_curves)
        centred = summary.centred()
        warn_of_fill_value(Y, centred)
        sample = Reservoir.of_block(Y, summary, centred.shift, space, self.n_curves, self.sample)
        if summary.gaps is None:
            return Stream(space, summary.n_curves, Totals.of_complete(summary, centred), None, sample)
        return Stream(space, summary.n_curves, Totals.empty(space), summary.scaled(1.0), sample)

    def plus(self, other: "Stream") -> "Stream":
        """The stream of both sets of curves."""
        totals = self.totals.plus(other.totals, self.space)
        waiting = [stream.waiting for stream in (self, other) if stream.waiting is not None]
        samples = [sample for stream in (self, other) if (sample := stream._sample_about(totals)) is not None]
        both = Stream(
            self.space,
            self.n_curves + other.n_curves,
            totals,
            stack(waiting) if len(waiting) > 1 else next(iter(waiting), None),
            samples[0].plus(samples[1]) if len(samples) > 1 else next(iter(samples), None),
            max(self.n_iter, other.n_iter),
            self.converged and other.converged,
        )
        return both.filled(BATCH_TOL) if both.waiting is not None and is_ready(totals, both.waiting) else both

    def times(self, factor: float) -> "Stream":
        """The stream once each curve's weight is multiplied by the factor.

        Curves whose weight becomes too small to tell from none are dropped.
        """
        weight = self.totals.weight.times(factor)
        totals = (
            replace(self.totals, weight=weight) if weight.total > _LEAST_WEIGHT else Totals.empty(self.space)
        )
        waiting = None if self.waiting is None else self.waiting.scaled(factor)
        waiting = waiting if waiting is not None and waiting.total_weight > _LEAST_WEIGHT else None
        sample = self.sample.times(factor) if self.sample and (totals.weight.total or waiting) else None
        return replace(self, totals=totals, waiting=waiting, sample=sample)

    def filled(self, tol: float) -> "Stream":
        """The stream with no curve left waiting, once their gaps are filled to this tolerance."""
        if self.waiting is None:
            return self
        totals, estimate = with_filled(self.totals, self.waiting, self.space, tol)
        sample = self._sample_about(totals)
        return Stream(self.space, self.n_curves, totals, None, sample, estimate.n_iter, estimate.converged)

    def _sample_about(self, totals: Totals) -> Reservoir | None:
        if self.sample is None:
            return None
        return self.sample.after_step(
            (totals.means - self.totals.means) * (self.totals.shares > 0), self.space
        )
