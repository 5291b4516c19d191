"""A block of scores with their loadings, and what the leading ones leave of the curves."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._kernels.edge import profile
from ..._kernels.eigen import falling_pairs
from ..._linalg.products import gram, orthonormaliser
from ..._summaries.products import sum_over_curves
from ..._typing import Floats
from ..noise import SECOND_DIFFERENCE
from ..rank import Profile
from .point_noise import excess_over_noise, pool
from .start import Sample

ROUNDING = 1e-6  # of an effective number of curves, which would otherwise round down by their order
_NOISIEST = 1.5  # times the mean; a noisier curve loses weight, so that it adds no more noise than that
_LEAST_LEFT = 1e-12  # of the noise, if the components leave no degree of freedom
_FEW_OBSERVED = 0.1  # of the curves; a point with fewer gets its noise from its neighbours
_PER_VALUE = np.array([[1], [1 / SECOND_DIFFERENCE]])
_LONG = 50  # points for each component; from here on the scores take a negligible share of the noise


class Noise(NamedTuple):
    """The noise's factors a; its factors b, if they have been estimated; and a limit on those."""

    by_curve: Floats
    by_point: Floats | None = None
    ceiling: float = np.inf


class Block:
    """Reads the curves once, and regresses each point on the scores.

    Methods take a `rotation`: orthonormal rows, each of which combines the block's scores into a component.

    Attributes
    ----------
    weights, profile
        The weight of each curve in the regression; and the `Profile` of weight times the noise's factor a.
    scores, loadings
        As rows. The scores are orthonormal under the weights, and the loadings are not smoothed.
    errors
        The covariance of the loadings' noise at a point whose factor b is 1.
    n_curves
        How many equally weighted curves those are worth, less one for the mean.
    """

    def __init__(self, sample: Sample, scores: Floats, noise: Noise, center: bool) -> None:
        self.sample = sample
        self.center = center
        self.noise = noise
        weights = sample.weights
        self.is_reweighted = bool(noise.by_curve.max() > _NOISIEST)
        if self.is_reweighted:
            weights = weights / np.maximum(noise.by_curve, _NOISIEST)
            weights /= weights.sum()
        self.weights = weights
        self.n_curves = max(1 / float(weights @ weights) - center, 1)

        scores = np.subtract(scores, center * (scores @ weights)[:, None], order="C")
        self.scores = orthonormaliser(gram(scores, weights)) @ scores
        variances = weights * noise.by_curve
        self.profile = profile(variances)
        self.errors = gram(self.scores, weights * variances)
        self._noise_left = float(variances.sum() - center * variances @ weights)

        # Under other weights than the summary's, the mean is a little different.
        moves = center and self.is_reweighted
        factors = np.vstack([self.scores * weights, weights]) if moves else self.scores * weights
        sums = sum_over_curves(sample.values, sample.summary.shift, factors, weights, sample.domain.stencil)
        self.loadings = sums.products[: len(self.scores)]
        self._sums = np.array(sums[1:])
        if moves:
            self._sums -= sample.domain.squares(np.ones((1, 1)), sums.products[-1:])

    def __len__(self) -> int:
        return len(self.scores)

    @cached_property
    def quadrature_gram(self) -> Floats:
        """The loadings' inner products under the quadrature."""
        return gram(self.loadings, self.sample.quadrature)

    def by_size(self, rotation: Floats) -> Floats:
        """The same span, turned to its principal components under the quadrature."""
        return (
            falling_pairs(rotation @ self.quadrature_gram @ rotation.T)[1] @ rotation
            if len(rotation) > 1
            else rotation
        )

    @property
    def is_whole(self) -> bool:
        """Whether the scores span all that there are, so that no iteration could improve on them."""
        return len(self) >= int(np.count_nonzero(self.weights)) - self.center

    @property
    def most_taken(self) -> int:
        """The most components that may be taken out: they leave half of the degrees of freedom."""
        return int(min(self.n_curves + ROUNDING, self.loadings.shape[1]) / 2)

    def profile_after(self, n_components: int) -> Profile:
        """`profile`, for the curves' degrees of freedom that so many components and the mean leave."""
        left = 1 - (min(max(n_components, 0), self.most_taken) + self.center) / (self.n_curves + self.center)
        return self.profile[0] * left, self.profile[1] * left, self.profile[2]

    def noise_by_point(self, rotation: Floats) -> Floats:
        """The factors b, from the second differences of what these components leave.

        Unlike the residuals, those are hardly touched by smooth components that were not taken out.
        """
        n_points = self.loadings.shape[1]
        if n_points < 3:
            return np.full(n_points, self.sample.least_noise)
        left = self._left(rotation)[1]

        def pooled() -> Floats:
            noise = pool(
                self._per_value(left), self._dof(rotation), self.sample.least_noise, self.sample.domain
            )
            return noise if self.noise.ceiling == np.inf else np.minimum(noise, self.noise.ceiling)

        if n_points <= _LONG * len(rotation):
            # The scores were fitted to these same values, so a sharp loading has absorbed some of the noise.
            whitened = orthonormaliser(rotation @ gram(self.loadings, 1 / pooled()) @ rotation.T) @ rotation
            left += self.sample.domain.squares(whitened, self.loadings)[1] / SECOND_DIFFERENCE
        return pooled()

    def residuals_by_point(self, rotation: Floats) -> Floats:
        """At each point, the variance that these components leave, with the noise."""
        left = self._per_value(self._left(rotation)[0])
        return pool(left, self._dof(rotation), self.sample.least_noise, self.sample.domain)

    def signal_left(self, rotation: Floats, noise: Floats, is_expected: bool) -> Floats:
        """At each point, the variance that these components leave, apart from the noise."""
        if len(noise) < 3:
            return np.zeros(len(noise))
        residuals, roughness = self._left(rotation)
        residuals, roughness = (
            self._per_value(residuals) + noise * (len(rotation) / len(noise)),
            np.minimum(self._per_value(roughness), self.noise.ceiling),
        )
        return excess_over_noise(residuals, roughness, noise, self._dof(rotation), is_expected)

    def variance_beyond(self, rotation: Floats, noise: Floats) -> float:
        """The integrated variance that these components leave, apart from the noise."""
        sample = self.sample
        left = self._sums[0] @ sample.quadrature - np.vdot(rotation @ self.quadrature_gram, rotation)
        expected = (noise if sample.shares is None else noise * sample.shares) @ sample.quadrature
        return max(float(left - expected * self.noise_left(rotation) * (1 - len(rotation) / len(noise))), 0)

    def noise_left(self, rotation: Floats) -> float:
        """The weighted mean square that the mean and these components leave of noise with b = 1."""
        return max(self._noise_left - float(np.vdot(rotation @ self.errors, rotation)), _LEAST_LEFT)

    def _left(self, rotation: Floats) -> tuple[Floats, Floats]:
        """The variance of the residuals, and that of white noise with their second differences."""
        left = self._sums - self.sample.domain.squares(rotation, self.loadings)
        np.maximum(left, 0, out=left)
        left *= _PER_VALUE / self.noise_left(rotation)
        self.sample.domain.extend_roughness(*left)
        return left[0], left[1]

    def _dof(self, rotation: Floats) -> float:
        shares = self.sample.shares
        return max(
            (self.n_curves - len(rotation)) * (1 if shares is None else float(shares[shares > 0].mean())), 1
        )

    def _per_value(self, variances: Floats) -> Floats:
        """Variances per observed value, since values that were filled in have no noise."""
        shares = self.sample.shares
        if shares is None:
            return variances
        known = shares >= _FEW_OBSERVED * shares.max()
        per_value = variances / np.where(known, shares, 1)
        self.sample.domain.bridge(per_value, known)
        return per_value
