"""What is known before any smoothing of the covariance: the mean, the moments and the prior."""

from dataclasses import dataclass, replace
from functools import partial

from .._model.components import Components
from .._model.mean import Mean
from .._model.model import Model
from .._model.posterior import PriorSource
from .._model.prediction import Fill, Predictor
from .._splines.space import Space
from .._summaries.moments import Moments, check_varies
from .._summaries.summary import Summary
from .._typing import Sliceable
from .mean import mean_of_complete
from .noise import residual_noise
from .prior.spectrum import estimate_prior


@dataclass(frozen=True)
class Estimate:
    """The mean, the moments and the prior of some curves, with what those rest on.

    Attributes
    ----------
    summary
        The curves, about the shift that `moments` takes as their centre.
    noise
        σ², free of smoothing's bias.
    n_iter, converged
        The iterations that filling any gaps took, and whether they settled.
    """

    summary: Summary
    mean: Mean
    moments: Moments
    noise: float
    prior_source: PriorSource
    n_iter: int = 0
    converged: bool = True

    @classmethod
    def of_complete(cls, space: Space, summary: Summary, n_means: int) -> "Estimate":
        """The estimate for curves that each have all the points of the space, or none."""
        counted = summary if summary.gaps is None else replace(summary, weights=summary.present_weights())
        moments = Moments.of_summary(space, counted, n_means)
        check_varies(moments.total)
        noise = residual_noise(moments)
        mean = mean_of_complete(moments, summary.shift if n_means else None, counted.total_weight)
        return cls(summary, mean, moments, noise, partial(estimate_prior, moments, noise))

    def model(self, components: Components, noise_variance: float, smoothing: float) -> Model:
        """The model that has this mean and prior, and these components."""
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

    def fill(self, Y: Sliceable) -> Fill:
        """The posterior mean of each value that Y lacks, which needs no components."""
        none = Components.none(self.moments.space.design.size)
        return Predictor(self.model(none, self.noise, 0.0)).fill(Y)
