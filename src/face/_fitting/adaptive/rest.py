"""What a curve has beyond its components and its noise, as a Markov process along the grid.

Its variance at each point is the excess of the residuals over the noise, widened because a new curve leaves
more than the fitted ones do, plus the errors of the mean and the loadings.
"""

from dataclasses import dataclass

import numpy as np

from ..._linalg.products import forms
from ..._splines.design import Design
from ..._typing import Floats
from ..rank import noise_limit
from .block import Block
from .separation import Separation

_SLOWEST = 1e-7  # the least loss of correlation from one coefficient to the next, so that solves keep digits
_SLIGHTEST = 1e-12  # of the noise's variance
_UNSEEN = 0.01  # of a point; a spline that covers less follows its neighbours
_NEAR_EDGE = 2  # times the edge
_FINER = 2 / np.pi**2  # of the change over a knot interval: the variance that is finer than the splines


@dataclass(frozen=True)
class Rest:
    """At each point, the process's variance v, and v (1 - ρ), where ρ is the correlation of neighbours."""

    variance: Floats
    change: Floats

    def __add__(self, other: "Rest") -> "Rest":
        return Rest(self.variance + other.variance, self.change + other.change)

    def times(self, factor: float) -> "Rest":
        """With so many times the variance."""
        return Rest(factor * self.variance, factor * self.change)

    @classmethod
    def of_root(cls, root: Floats) -> "Rest":
        """That with the variance and the roughness of these components."""
        steps = np.diff(root, prepend=root[:, 1:2])
        variance = np.einsum("kj,kj->j", root, root)
        return cls(variance, variance * (np.vdot(steps, steps) / 2 / (variance.sum() + 1e-300)))

    def on_splines(self, design: Design, noise: float) -> tuple[Floats, Floats]:
        """`Prior.precision` and `Prior.remainder`."""
        points = design.kernel.project(np.ones(len(design.t)))
        variance, change = (
            design.kernel.project(own) / (noise * (points + 1e-300)) for own in (self.variance, self.change)
        )
        if points.min() < _UNSEEN:
            seen = np.flatnonzero(points >= _UNSEEN)
            variance, change = (
                np.interp(np.arange(len(points)), seen, own[seen]) for own in (variance, change)
            )
        spacing = max(len(design.t) / design.basis.n_free, 1)
        finer = np.minimum(_FINER * change * (spacing - 1), variance)
        variance = np.maximum(variance - finer, _SLIGHTEST)
        loss = np.maximum(change * spacing / variance, _SLOWEST)
        correlation = 1 / (1 + loss * (1 + loss))
        # A spline varies less than its coefficients, as it averages them: by half if they are independent.
        deviation = np.sqrt(2 * variance / (1 + correlation))

        # x[a + 1] = correlation x[a] + an innovation, where x is the coefficient over its deviation.
        innovation = 1 / (1 - correlation[1:] ** 2)
        band = np.zeros((len(points), design.width))
        band[0, 0] = 1
        band[1:, 0] = innovation
        band[:-1, 0] += innovation - 1
        band[:, 0] /= deviation**2
        band[:-1, 1] = -innovation * correlation[1:] / (deviation[1:] * deviation[:-1])
        return band, finer


def rest_of(block: Block, found: Separation, rotation: Floats, factor: float) -> Rest:
    """What these components leave of a curve with this factor a: the residuals' excess over the noise."""
    rotation = rotation[: block.most_taken]
    noise = found.noise
    n_points = len(noise)
    # Components that go right down to the edge of the noise most likely go on below it.
    faint = forms(found.clear, found.whitened) < _NEAR_EDGE * noise_limit(block.profile, n_points)
    variance = block.signal_left(rotation, noise, is_expected=bool(faint.any()))
    dof = max(block.n_curves - len(rotation), 1)
    # A new curve also meets the chance correlations of the fitted ones.
    variance *= 1 + (len(rotation) + 1) / dof

    # The process's correlation falls by 1/e in a radian of its median frequency.
    sample = block.sample
    if not variance.any():
        return Rest(variance, variance)
    taken = (rotation @ block.scores * sample.weights) @ sample.summary.projections @ sample.space.transform
    left = sample.moments.variances - np.einsum("ka,ka->a", taken, taken)
    excess = left / block.noise_left(rotation) - noise.mean()
    below = np.maximum.accumulate(np.append(excess.cumsum(), variance.sum()))
    frequencies = np.append(np.arange(1, len(excess) + 1), max(n_points, len(excess)))
    median = float(np.interp(variance.sum() / 2, below, frequencies))
    variance *= factor
    return Rest(variance, variance * min(np.pi * max(median, len(rotation) + 1) / n_points, 1))
