"""A sample of a stream's curves, from which `diagnose` takes its limits as it does after `fit`.

A curve's priority is its weight over a uniform random number, and the highest are kept. Two samples merge
into a sample of both streams, and forgetting needs no new draw. This is known as priority sampling.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._splines.space import Space
from ..._summaries.reading import summarise
from ..._summaries.summary import Summary, stack
from ..._summaries.views import some_rows
from ..._typing import Floats, Integers, Sliceable

SAMPLED_CURVES = 256


@dataclass(frozen=True)
class Reservoir:
    """The sampled curves.

    Attributes
    ----------
    curves
        Their summary, with their weights but without the sums of its columns.
    outside
        Each one's sum of squares outside the splines, about the stream's mean; NaN if its block had gaps.
    """

    curves: Summary
    priorities: Floats
    outside: Floats

    @classmethod
    def of_block(
        cls,
        Y: Sliceable,
        summary: Summary,
        means: Floats,
        space: Space,
        seed: int,
        earlier: "Reservoir | None",
    ) -> "Reservoir | None":
        """The curves of a block that would enter the `earlier` sample, about the block's column `means`."""
        weights = summary.present_weights()
        priorities = weights / (1 - np.random.default_rng(seed).random(len(weights)))
        rivals = np.empty(0) if earlier is None else earlier.priorities
        rows = _highest(np.concatenate([priorities, rivals]))
        if not len(rows := rows[rows < len(weights)]):
            return None
        outside = np.full(len(rows), np.nan)
        if summary.gaps is None:
            again = summarise(some_rows(Y, rows), space.design, means, row_squares=True)
            inside = np.einsum("ia,ia->i", again.projections @ space.inverse_gram, again.projections)
            outside = np.maximum(again.squares_by_row() - inside, 0)
        return cls(summary.only_rows(rows), priorities[rows], outside)

    @property
    def weights(self) -> Floats:
        """The weight of the curves that each sampled one stands for."""
        is_full = len(self.priorities) == SAMPLED_CURVES
        return np.maximum(self.curves.present_weights(), self.priorities.min() if is_full else 0.0)

    def plus(self, other: "Reservoir") -> "Reservoir":
        """The sample of both streams."""
        priorities = np.concatenate([self.priorities, other.priorities])
        rows = _highest(priorities)
        outside = np.concatenate([self.outside, other.outside])
        return Reservoir(stack([self.curves, other.curves]).only_rows(rows), priorities[rows], outside[rows])

    def times(self, factor: float) -> "Reservoir":
        """The sample once each curve's weight is multiplied by the factor."""
        return Reservoir(self.curves.scaled(factor), self.priorities * factor, self.outside)

    def after_step(self, step: Floats, space: Space) -> "Reservoir":
        """The sample once the mean has moved. Each curve gains what the stream's curves gain on average."""
        rough = space.outside(step)
        return replace(self, outside=self.outside + rough.dot(rough))


def _highest(priorities: Floats) -> Integers:
    """The rising places of the highest priorities, of which none is zero."""
    count = min(SAMPLED_CURVES, int(np.count_nonzero(priorities)))
    return np.sort(np.argpartition(-priorities, max(count - 1, 0))[:count])
