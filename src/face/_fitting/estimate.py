"""What is known before any smoothing of the covariance: the mean, the moments and the prior.

The mean is a spline with its own GCV, plus whatever finer detail stands out from the noise.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._kernels.detail import significant
from .._model.components import Components
from .._model.mean import Mean
from .._model.model import Model
from .._model.posterior import PriorSource
from .._model.prediction import Fill, Predictor
from .._splines.space import Space
from .._summaries.moments import Moments, check_varies
from .._summaries.summary import Summary
from .._typing import Floats, Sliceable
from .noise import residual_noise
from .prior import estimate_prior

# Weights within this factor gain at most an eighth, and are not worth a space of their own.
_EVEN_ENOUGH = 0.5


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
    step
        What filling the gaps has added to the summary's shift, to give the `column_means`.
    """

    summary: Summary
    mean: Mean
    moments: Moments
    noise: float
    prior_source: PriorSource
    n_iter: int = 0
    converged: bool = True
    step: Floats | float = 0.0

    @property
    def column_means(self) -> Floats:
        """The means that the curves would have at each point, had they been complete."""
        return self.summary.shift + self.step

    @classmethod
    def of_complete(cls, space: Space, summary: Summary, n_means: int) -> "Estimate":
        """The estimate for curves that each have all the points of the space, or none."""
        counted = summary if summary.gaps is None else replace(summary, weights=summary.present_weights())
        moments = Moments.of_summary(space, counted, n_means)
        check_varies(moments.total)
        noise = residual_noise(moments)
        mean = (
            smooth_mean(space, summary.shift, noise / counted.total_weight)
            if n_means
            else Mean.zero(space.design)
        )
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


def smooth_mean(space: Space, means: Floats, variance: float, shares: Floats | None = None) -> Mean:
    """Smooth column means whose noise has `variance` over the precision of the space's points.

    With gaps, each is also only as precise as the share of the curves that observe it.
    """
    precision = space.design.precision
    if shares is not None:
        seen = shares[space.design.point_weights > 0]
        precision = shares * space.design.point_weights
        if seen.min() < _EVEN_ENOUGH * seen.max():
            space = space.weighted(precision)

    spline, residual = space.smooth_curve(means)
    detail = find_detail(residual, variance, precision)
    if detail is not None:  # a peak inflates the GCV residual and makes the spline ring, so fit without it
        spline, residual = space.smooth_curve(means, left_out=detail)
        detail = find_detail(residual, variance, precision)
    return Mean(spline, detail, space.design.t)


def find_detail(residual: Floats, variance: float, precision: Floats | None) -> Floats | None:
    """What stands out in `residual` from noise of `variance` over `precision`; None if nothing does."""
    if precision is None:
        return significant(residual, variance)
    root = np.sqrt(precision)
    is_significant = significant(residual * root, variance)
    return None if is_significant is None else is_significant / np.where(root > 0, root, np.inf)
