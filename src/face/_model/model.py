"""What a fitted model consists of, and the scores that it gives.

Every score is the same BLUP: a curve's B'y times `blup`, where B'y is replaced by its posterior mean if the
curve is not complete. `scoring.py` has the ways of reading curves for that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from .._inputs.ragged import Ragged
from .._kernels.sums import add_all
from .._splines.design import Design
from .._summaries.ragged import summarise_ragged
from .._summaries.summary import Summary, warn_if_empty
from .._typing import Floats, Integers
from .components import Components
from .correlated import inflation_of
from .mean import Mean
from .posterior import NOISE_FLOOR, Posterior, Prior, PriorSource, prior_of

EDGE_MARGIN = 0.02  # of the domain: how far past an end the times of irregular curves may lie


@dataclass(frozen=True)
class Model:
    """A fitted model in spline coefficients.

    Attributes
    ----------
    design, weights
        The grid with the precision of its points, and its quadrature weights.
    noise_variance
        That of a point of unit precision.
    prior_source
        The `prior`, or a function that estimates it. Only gaps, bands and saving need one, so a plain fit of
        complete curves does not.
    margin
        The share of the domain past each end at which the model may be evaluated.
    score_map
        `blup`, if that does not follow from the components.
    noise_correlations
        The noise's correlations at lags 0, 1, ... along the grid.
    """

    design: Design
    weights: Floats
    mean: Mean
    components: Components
    noise_variance: float
    smoothing: float
    n_curves: int
    prior_source: PriorSource
    n_iter: int = 0
    converged: bool = True
    margin: float = 0.0
    score_map: Floats | None = None
    noise_correlations: Floats = field(default_factory=partial(np.ones, 1))

    @cached_property
    def inflation(self) -> float:
        """The noise's effective variance, which scores and the prior go by, over `noise_variance`."""
        return inflation_of(self.noise_correlations)

    @property
    def effective_noise(self) -> float:
        """The variance of white noise that would disturb the scores as much as the model's noise does."""
        return self.noise_variance * self.inflation

    @cached_property
    def prior(self) -> Prior:
        """The model of a curve for gaps and bands, whatever components are kept."""
        return prior_of(self.prior_source)

    @cached_property
    def residual_unit(self) -> float:
        """The variance in which residuals are measured: the noise's, unless that is only rounding error."""
        values, coefficients = self.components.values, self.components.coefficients
        signal = values[0] * coefficients[0].dot(coefficients[0]) / len(coefficients[0]) if len(values) else 0
        return float(max(self.noise_variance, NOISE_FLOOR * signal) or 1)

    def over_noise(self, variance: float) -> float:
        """An integrated variance, as a mean over the domain and in `residual_unit`."""
        return variance / add_all(self.weights) / self.residual_unit

    @property
    def dropped_variance(self) -> float:
        """That of the components that are left out, `over_noise`."""
        return self.over_noise(self.components.unexplained)

    @cached_property
    def eigenfunctions(self) -> Floats:
        """The components on the grid."""
        return self.design.expand(self.components.coefficients)

    @cached_property
    def blup(self) -> Floats:
        """From a complete curve's B'y to its scores."""
        return self._blup_for(1)

    def with_score_map(self, score_map: Floats) -> "Model":
        """A copy of the model that has this map to scores, and keeps its cached eigenfunctions."""
        twin = Model.__new__(Model)
        vars(twin).update(vars(self), score_map=score_map, blup=score_map)
        return twin

    def _blup_for(self, repeats: float) -> Floats:
        """The same for a curve that has each point so many times."""
        if self.score_map is not None:
            return self.score_map / repeats
        gram = self.design.gram_band
        return self.components.blup_map(gram if repeats == 1 else repeats * gram, self.effective_noise)

    def scores(self, summary: Summary) -> Floats:
        """The BLUP scores of curves that are summarised about the mean; with gaps, their expectations."""
        return (summary.projections if summary.gaps is None else self.prior.filled(summary)) @ self.blup

    def ragged_posteriors(
        self, curves: Ragged, design: Design, covariance_width: int = 0
    ) -> Iterator[tuple[Integers, Floats, Posterior]]:
        """The rows, scores and posterior of batches of curves with their own times, at which `design` is.

        The scores are those expected had the curves been on the grid. A curve with several times as many
        points as the grid is taken to repeat it, so that a coarse grid shrinks no score.
        """
        warn_if_empty(curves.counts)
        projections, grams = summarise_ragged(curves, design, self.mean.at(design))
        repeats = 2 ** np.log2(np.maximum(curves.counts / len(self.design.t), 1)).round()
        for count in np.unique(repeats):
            gram = count * self.design.gram_band
            blup = self._blup_for(count)
            alike = np.flatnonzero(repeats == count)
            for rows in (alike[batch] for batch in self.prior.batches(len(alike))):
                posterior = self.prior.condition(
                    gram, projections[rows], gram - grams[rows], covariance_width=covariance_width
                )
                yield rows, posterior.filled @ blup, posterior

    def ragged_scores(self, curves: Ragged, design: Design) -> Floats:
        """The scores of `ragged_posteriors`."""
        scores = np.empty((len(curves.counts), len(self.components.values)))
        for rows, found, _ in self.ragged_posteriors(curves, design):
            scores[rows] = found
        return scores

    def design_at(self, t: Floats, derivative: int = 0, name: str = "t") -> Design:
        """B at times in the domain."""
        return Design(self.design.basis, t, derivative, name, self.margin)

    def ragged_design(self, times: Floats, name: str = "times") -> Design:
        """B at the times of irregular curves, with the precision that the grid has there."""
        design = Design(self.design.basis, times, name=name, margin=EDGE_MARGIN)
        return design if self.design.precision is None else design.weighted(1 / self.relative_noise(design))

    def relative_noise(self, design: Design) -> Floats:
        """The noise's variance at the times of `design`, over `noise_variance`."""
        precision = self.design.precision
        if precision is None:
            return np.ones(len(design.t))
        seen = precision > 0
        return design.interpolate(self.design.t if seen.all() else self.design.t[seen], 1 / precision[seen])


def shifted_scores(summary: Summary, offset: Floats, blup: Floats) -> Floats:
    """The scores of complete curves about the mean, given their `offset_from` it. That saves moving them."""
    scores = summary.projections.dot(blup)
    scores += offset.dot(blup)
    return np.asarray(scores)


def about_mean(summary: Summary, mean: Floats) -> Summary:
    """The summary as if the curves had been read about the reported mean."""
    moved = summary.moved(mean - summary.shift)
    counts = moved.counts()
    moved.projections[counts == 0] = 0  # exactly, not to rounding
    warn_if_empty(counts)
    return moved
