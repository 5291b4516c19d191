"""What is known before any smoothing of the covariance: the mean, the moments and the prior."""

from dataclasses import dataclass, replace
from functools import partial

from .._model.components import Components
from .._model.imputation import Fill, fill_curves
from .._model.mean import Mean
from .._model.model import Model
from .._model.posterior import PriorSource, prior_of
from .._splines.space import Space
from .._summaries.moments import Moments, check_varies
from .._summaries.summary import Summary
from .._typing import Floats, Sliceable
from .mean import mean_of_complete
from .noise import residual_noise
from .prior.spectrum import estimate_prior


@dataclass(frozen=True)
class Estimate:
    """Those, with what they rest on.

    Attributes
    ----------
    summary
        The curves, about the shift that `moments` takes as their centre.
    noise
        σ², free of smoothing's bias.
    n_iter, converged
        Of the loop that filled any gaps.
    """

    summary: Summary
    mean: Mean
    moments: Moments
    noise: float
    prior_source: PriorSource
    n_iter: int = 0
    converged: bool = True

    @classmethod
    def of_complete(cls, space: Space, summary: Summary, center: bool) -> "Estimate":
        """For curves that each have all the points of the space, or none."""
        counted = summary if summary.gaps is None else replace(summary, weights=summary.present_weights())
        moments = Moments.of_summary(space, counted, center)
        check_varies(moments.total)
        noise = residual_noise(moments)
        mean = mean_of_complete(moments, summary.shift if center else None, counted.total_weight)
        return cls(summary, mean, moments, noise, partial(estimate_prior, moments, noise))

    def model(self, components: Components, noise_variance: float, smoothing: float) -> Model:
        """The model that has these."""
        space = self.moments.space
        return Model(
            space.design,
            space.weights,
            self.mean,
            components,
            noise_variance,
            smoothing,
            self.summary.n_curves,
            self.prior_source,
            self.n_iter,
            self.converged,
        )

    def completed_coordinates(self) -> Floats:
        """Each curve's row of Ỹ, or its expectation given the curve's own points."""
        summary = self.summary
        filled = summary.projections if summary.gaps is None else prior_of(self.prior_source).filled(summary)
        return filled @ self.moments.space.transform

    def fill(self, Y: Sliceable) -> Fill:
        """The posterior mean of each value that Y lacks, which needs no components."""
        none = Components.none(self.moments.space.design.basis.size)
        return fill_curves(self.model(none, self.noise, 0.0), Y)
