"""What a fitted model consists of, for curves, channels and images alike."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._kernels.sums import add_all
from .._runtime.cached import cached_property
from .._splines.design import Design
from .._typing import Floats
from .components import Components
from .correlated import inflation_of
from .mean import Mean
from .posterior import NOISE_FLOOR, Prior, PriorSource, prior_of

EDGE_MARGIN = 0.02  # of the domain: how far past an end the times of irregular curves may lie


@dataclass(frozen=True)
class Model:
    """A fitted model. Its functions are coefficients, which `design` turns into values at the points.

    Attributes
    ----------
    design, weights
        The points with their precision, and their quadrature weights.
    noise_variance
        The variance of the noise at a point of unit precision.
    smoothing
        The λ of a line, or of each axis of an image.
    prior_source
        The `prior`, or a function that estimates it. Only gaps, bands and saving need one, so a plain fit of
        complete curves does not.
    n_iter, converged
        The rounds that filling any gaps took, and whether they settled.
    margin
        The share of the domain past each end at which the model may be evaluated.
    score_map
        `blup`, if that does not follow from the components.
    noise_correlations
        The noise's correlations at lags 0, 1, ... along the grid.
    parts, scale
        For channels, the model of each one in its own units; and for such a part, the factor by which its
        values are multiplied in the joint inner product.
    is_flat
        Whether this is a channel that is the same in every curve, and so has no part in the joint model.
    """

    design: Design
    weights: Floats
    mean: Mean
    components: Components
    noise_variance: float
    smoothing: float | Floats
    n_curves: int
    prior_source: PriorSource
    n_iter: int = 0
    converged: bool = True
    margin: float = 0.0
    score_map: Floats | None = None
    noise_correlations: Floats = field(default_factory=partial(np.ones, 1))
    parts: tuple["Model", ...] = ()
    scale: float = 1.0
    is_flat: bool = False

    @property
    def line_models(self) -> tuple["Model", ...]:
        """The model of each of the design's lines."""
        return self.parts or (self,)

    def varying_lines(self) -> list[tuple["Model", slice, float]]:
        """For each line that varies: its model, the slice of its coefficients, and their unit."""
        if not self.parts:
            return [(self, slice(None), 1.0)]
        lines = zip(self.parts, self.design.lines, strict=True)
        return [(part, line.coefficients, part.prior.noise**0.5) for part, line in lines if not part.is_flat]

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

    def residual_variances(self) -> Floats:
        """At each point, the variance that a residual is expected to have."""
        return np.concatenate(
            [line.residual_unit * line.design.relative_noise() for line in self.line_models]
        )

    def over_noise(self, variance: float) -> float:
        """An integrated variance, as a mean over the domain and in `residual_unit`."""
        return variance / add_all(self.weights) / self.residual_unit

    @property
    def dropped_variance(self) -> float:
        """The variance of the components that are left out, `over_noise`. Channels share it equally."""
        if not self.parts:
            return self.over_noise(self.components.unexplained)
        varying = [part for part in self.parts if not part.is_flat]
        return sum(part.dropped_variance / part.scale**2 for part in varying) / len(varying) ** 2

    @cached_property
    def mean_values(self) -> Floats:
        """The mean at the points."""
        return self.mean.at(self.design)

    @cached_property
    def eigenfunctions(self) -> Floats:
        """The components at the points."""
        return self.design.expand(self.components.coefficients)

    @cached_property
    def blup(self) -> Floats:
        """The matrix that takes a complete curve's B'Py to its scores."""
        return self.blup_for(1)

    def blup_for(self, repeats: float) -> Floats:
        """The `blup` of a curve that has each point so many times."""
        if self.score_map is not None:
            return self.score_map if repeats == 1 else self.score_map / repeats
        gram = self.design.gram_band
        return self.components.blup_map(gram if repeats == 1 else repeats * gram, self.effective_noise)

    def design_at(self, t: Floats, derivative: int = 0, name: str = "t") -> Design:
        """B at times in the domain of a line."""
        return Design(self.design.basis, t, derivative, name, self.margin)

    def ragged_design(self, times: Floats, name: str = "times") -> Design:
        """B at the times of irregular curves, with the precision that the grid has there."""
        design = Design(self.design.basis, times, name=name, margin=EDGE_MARGIN)
        return (
            design
            if self.design.precision is None
            else design.weighted(1 / self.design.relative_noise(design))
        )

    def in_units(self, unit: float, level: float) -> "Model":
        """The model of a line whose values are `unit` times these, plus `level`. Its scores stay the same."""
        mean = self.mean
        return replace(
            self,
            mean=Mean(
                unit * mean.coefficients + level,
                None if mean.detail is None else unit * mean.detail,
                mean.times,
            ),
            components=self.components.scaled(unit, 1.0),
            noise_variance=unit**2 * self.noise_variance,
            prior_source=replace(
                self.prior, loadings=unit * self.prior.loadings, noise=unit**2 * self.prior.noise
            ),
            score_map=None if self.score_map is None else self.score_map / unit,
            scale=self.scale / unit,
        )

    def with_signs(self, signs: Floats) -> "Model":
        """The model whose kept components, and so their scores, are multiplied by these signs."""
        return replace(
            self,
            components=replace(self.components, coefficients=self.components.coefficients * signs[:, None]),
            score_map=None if self.score_map is None else self.score_map * signs,
            parts=tuple(part.with_signs(signs) for part in self.parts),
        )

    def with_scale(self, scale: float) -> "Model":
        """The model of a line as a lone channel, whose values count `scale` times in the inner product."""
        score_map = None if self.score_map is None else self.score_map * scale
        return replace(
            self, components=self.components.scaled(1 / scale, scale**2), score_map=score_map, scale=scale
        )
