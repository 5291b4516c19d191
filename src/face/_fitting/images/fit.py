"""The adaptive fit on a lattice. Its model holds the signal as pixels, and the rest as a Markov field."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._kernels.sums import add_all, column_squares
from ..._linalg.decompose import ROUNDING
from ..._model.mean import Mean
from ..._model.posterior import Field, Prior
from ..._splines.lattice import Lattice, Pixels
from ..._summaries.fill_values import warn_of_fill_value
from ..._summaries.moments import check_varies
from ..._summaries.reading import summarise_for_fit
from ..._typing import Floats, Sliceable
from ..adaptive.demand import FOR_GAPS
from ..adaptive.fit import Held, adapt
from ..adaptive.rest import rest_of
from ..adaptive.sample import Sample
from ..adaptive.signal import Signal
from ..finish import Fit, finish
from .domain import SAMPLED_VALUES, Surface, surfaces_of

_WINDOW = 9  # pixels, over which the bias at an edge is estimated
_FEWEST_SAMPLED = 4  # images show how neighbours are correlated


def fit_pixels(Y: Sliceable, lattice: Lattice, weights: Floats | None, options: Options) -> Fit:
    """The whole of a fit to images. Y has a row for each, of its pixels inside the mask."""
    surfaces = surfaces_of(lattice)
    summary = summarise_for_fit(Y, surfaces.cells.design, options.center, weights)
    warn_of_fill_value(Y, summary)
    check_varies(summary.total)
    if not summary.squares @ lattice.areas > 0:
        raise ValueError("the images vary only where weights is zero; give those pixels a positive weight")
    surface = surfaces.suited_to(summary.squares)
    sample = Sample(Y, summary, [surface.space], options.n_means, surface, surface.lattice.areas)
    hold = partial(_hold_on_pixels, surface, summary.shift)
    n_wanted = 0 if summary.gaps is None else FOR_GAPS
    return finish(adapt(sample, hold, options, n_wanted).estimated(options))


def _hold_on_pixels(surface: Surface, pixel_means: Floats, sample: Sample, signal: Signal) -> Held:
    noise = add_all(signal.noise.by_point) / len(pixel_means)
    design = Pixels(surface.lattice, noise / signal.noise.by_point)
    return Held(sample, signal, [PixelValues(sample, signal, surface, pixel_means, design, noise, noise)])


class PixelValues(NamedTuple):
    """The `Functions` of a lattice. `pixel_means` are the means of the observed values."""

    sample: Sample
    signal: Signal
    surface: Surface
    pixel_means: Floats
    design: Pixels
    noise: float
    level: float
    interpolates: bool = True

    @property
    def smoothing(self) -> Floats:
        """The median of the loadings' λ along each axis."""
        smoothing = np.zeros(len(self.surface.lattice.shape))
        smoothing[list(self.surface.order)] = self.signal.smoothing
        return smoothing

    def coefficients(self, rows: Floats) -> Floats:
        """The rows themselves."""
        return rows

    def signs(self, coefficients: Floats) -> Floats:
        """A column of the signs of each image's first large swing."""
        return self.surface.lattice.signs(coefficients)

    def mean(self) -> Mean:
        """The smooth mean. A pixel that only held-out images have keeps their mean, not its neighbours'."""
        mean, shares = self.signal.mean.rows[0], self.sample.shares
        return Mean(mean if shares is None else np.where(shares, mean, self.pixel_means))

    def prior(self, loadings: Floats) -> Prior:
        """The prior of images which have these loadings, and a field for the rest and the noise.

        Trailing components of few images are peculiar to them and predict badly, so they join the field.
        """
        sample, signal, noise = self.sample, self.signal, self.signal.noise
        count = len(noise.taken.vectors)
        residuals = sample.some_residuals(_n_sampled(sample), noise.taken, signal.sums)
        # A new image leaves more than the fitted ones do.
        variances = self.surface.pooled(noise.residuals, noise.dof, sample.least_noise)
        variances /= 1 - min(count, loadings.shape[1]) * float(signal.sums.weights @ signal.sums.weights)
        remainder = rest_of(signal, self.surface, sample.n_means)[0] + self._squared_errors()
        spread = np.sqrt(variances)
        field = Field(spread, self.surface.correlations(residuals, spread))
        return Prior(loadings[:, :count], self.level, None, remainder / self.level, True, field)

    def _squared_errors(self) -> Floats:
        """At each pixel, the sum of the squared errors of the smooth mean and loadings, by Stein's estimate.

        The smoother's own variance is a floor, but misses the bias at edges, which images are full of. What
        it takes from the raw rows is that bias and their noise, so the bias is the excess over the noise.
        """
        mean, loadings = self.signal.mean, self.signal.loadings
        n_pixels = len(self.pixel_means)
        taken = (self.sample.summary.shift - mean.rows[0]) ** 2 + column_squares(
            self.signal.raw.images - loadings.rows
        )
        if (shares := self.sample.shares) is not None:  # filled values agree with the smooth rows
            taken /= np.where(shares > 0, shares, 1) ** 2
        errors = np.append(mean.errors, loadings.errors)
        passed = np.minimum(np.append(mean.dof, loadings.dof) / n_pixels, 1)
        variances = 1 / np.maximum(loadings.precision, ROUNDING)
        excess = taken / variances - errors @ (1 - passed)
        local, count = self.surface.moving_mean(excess, _WINDOW)
        # Bias counts beyond two standard errors of the excess, which fall with the root of the pixels' count.
        chance = 2 * np.hypot.reduce(errors * (1 - passed)) * np.sqrt(2)
        bias = np.maximum(local - chance / np.sqrt(count), max(excess.mean() - chance / np.sqrt(n_pixels), 0))
        return np.asarray(np.maximum((errors @ passed + bias) * variances, mean.variance + loadings.variance))

    def score_map(self, rows: Floats) -> Floats:
        """The `Model.score_map` under which an image's scores are its products with these rows."""
        return (rows / self.design.point_weights).T


def _n_sampled(sample: Sample) -> int:
    """How many images are sampled for the residuals from which the field is estimated."""
    return max(SAMPLED_VALUES // len(sample.quadrature), _FEWEST_SAMPLED)
