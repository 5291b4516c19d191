"""What a model of images predicts, from the components and from the neighbouring pixels.

An image is mean + L ξ + spread * e, where ξ is standard normal, and e is a Markov field of variance 1 that
holds the noise and whatever the components leave. Its precision is a multiple of the C of
`_kernels/inpaint.pyx`.

The posterior of a line would need a band as wide as a row of pixels, and would cost that width squared for
each pixel of each image. This one solves only for the missing pixels.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._inputs.arrays import LARGEST_SUM, LARGEST_VALUE, as_int64, is_dask
from .._kernels import inpaint
from .._linalg.decompose import ROUNDING
from .._runtime.cached import cached_property
from .._runtime.threads import threads_for
from .._splines.lattice import Pixels
from .._summaries.blocks import BATCH_VALUES, batches, blocks
from .._summaries.products import sum_over_points
from .._summaries.reading import in_memory, over_curves
from .._summaries.summary import warn_if_empty
from .._summaries.sweep import overflow_error
from .._summaries.views import FEWEST_IMAGES, completed
from .._typing import Block, Flags, Floats, Indices, Integers, Sliceable
from .model import Model
from .prediction import Fill, Predictor, Signals

MOST_CORRELATED = 0.99  # neighbours; the steps of a solve grow as 1 / (1 - this)
_SOLVE_TOLERANCE = 1e-4
_MOST_SOLVE_STEPS = 5000  # more than that tolerance can need at that correlation
_AXIS_FREQUENCIES = 32  # on each axis, over which the field's variance is integrated


def predictor_of(model: Model) -> Predictor:
    """The predictor of independent curves or images under this model."""
    return ImagePredictor(model) if isinstance(model.design, Pixels) else Predictor(model)


class _Field(NamedTuple):
    """The prior in the units in which the field's precision is C itself.

    Attributes
    ----------
    spread, scale
        The field's deviation at each pixel, and the unit there.
    loadings, weighted, inner, sizes, neighbours, couplings
        The arguments of the kernel.
    """

    spread: Floats
    scale: Floats
    loadings: Floats
    weighted: Floats
    inner: Floats
    sizes: Floats
    neighbours: Indices
    couplings: Floats


class _Conditioned(NamedTuple):
    """The posterior of a batch of images.

    Attributes
    ----------
    whitened, missing
        The images less the mean, over the field's scale, with zeros in their gaps; and where those are.
    scores, incomplete, covariances
        The mean of each image's ξ; which images have gaps; and for those, the covariance of ξ.
    fills
        The kernel's three numbers for each missing pixel.
    """

    whitened: Floats
    missing: Flags
    scores: Floats
    incomplete: Integers
    covariances: Floats
    fills: Floats


class ImagePredictor(Predictor):
    """The `Predictor` of images, whose prior has a field in place of a band."""

    @property
    def remainder(self) -> None:
        """None, since nothing is finer than the pixels."""

    def products(self, Y: Sliceable, matrix: Floats) -> Floats:
        """Read the images, for (Y - mean) P matrix; with gaps, for its expectation."""
        return self._products_with(Y, np.multiply(matrix.T, self.model.design.point_weights, order="C"))

    def integrals(self, Y: Sliceable) -> Floats:
        """Read the images, for their integrals with the eigenfunctions; with gaps, for their expectations."""
        return self._products_with(Y, self.model.components.coefficients * self.model.weights)

    def fill(self, Y: Sliceable, with_variances: bool = False) -> Fill:
        """The posterior of each value that Y lacks. The field cannot tell its noise from its signal."""

        def of_block(values: Block, rows: slice) -> Fill:
            return Fill.joined(
                self._fill(values[batch], rows.start + batch.start, with_variances)
                for batch in self._batches(values)
            )

        return over_curves(Y, of_block, Fill.joined) if Y.shape[0] else Fill.nothing(0)

    def signals(self, Y: Sliceable, covariance_width: int) -> Iterator[Signals]:
        """Read the images, for the posterior of their signals. What the components leave keeps its prior."""
        prior = self.model.prior
        Y = in_memory(Y) if is_dask(Y) else Y  # the bands are as large, and are not lazy
        predicted = self.scores(Y)
        complete = self._pixel_variances(self._complete_covariance[None])
        for block, _, values in blocks(Y, whole_curves=True) if Y.shape[0] else ():
            for batch in self._batches(values):
                rows = block.start + np.arange(batch.start, batch.stop)
                posterior = self._condition(values[batch], rows[0])
                variances = complete.repeat(len(rows), axis=0)
                variances[posterior.incomplete] = self._pixel_variances(posterior.covariances)
                # A loading's error counts with the square of its score, and the mean's counts once.
                sizes = (1 + (posterior.scores**2).sum(axis=1)) / (1 + posterior.scores.shape[1])
                variances += 0.0 if prior.remainder is None else np.outer(sizes, prior.remainder)
                means = posterior.scores @ prior.loadings.T
                factors = self._excess_spread(posterior)
                yield Signals(rows, self.coefficients(predicted[rows]), means, variances[..., None], factors)

    @cached_property
    def _field(self) -> _Field:
        prior, design = self.model.prior, self.model.design
        assert prior.field is not None
        assert isinstance(design, Pixels)
        spread, correlations = prior.field
        # Under this β, an interpolation fades by the correlation with each pixel from a straight edge.
        couplings = correlations / (1 - correlations) ** 2
        shares = (np.arange(_AXIS_FREQUENCIES) + 0.5) / _AXIS_FREQUENCIES
        penalties = 2 - 2 * np.cos(np.pi * shares**2)  # most of the variance is at low frequencies
        spectrum = 1 / (1 + reduce(np.add.outer, couplings[:, None] * penalties))
        widths = reduce(np.multiply.outer, [2 * shares / _AXIS_FREQUENCIES] * len(couplings))
        scale = spread / np.sqrt(np.vdot(spectrum, widths))

        loadings = np.divide(prior.loadings, scale[:, None], order="C")
        weighted = loadings * (1 + 2 * couplings.sum())
        for coupling, (before, after) in zip(couplings, design.lattice.neighbours, strict=True):
            weighted -= coupling * (loadings[before] + loadings[after])
        inner = loadings.T @ weighted
        inner += np.diag(1 + ROUNDING * inner.diagonal())
        sides = design.lattice.neighbours.reshape(-1, design.size)
        return _Field(
            spread,
            scale,
            loadings,
            weighted,
            inner,
            np.linalg.norm(loadings, axis=0),
            sides,
            couplings.repeat(2),
        )

    @cached_property
    def _complete_covariance(self) -> Floats:
        """The covariance of ξ, given a complete image."""
        return np.asarray(np.linalg.inv(self._field.inner), float)

    def _batches(self, values: Block) -> list[slice]:
        return batches(len(values), max(BATCH_VALUES // values.shape[1], FEWEST_IMAGES))

    def _condition(self, values: Block, first_row: int) -> _Conditioned:
        field = self._field
        if float(np.fmax.reduce(np.abs(values), None, initial=0)) > LARGEST_VALUE:
            raise overflow_error(values, first_row, 0)
        missing = np.isnan(values)
        whitened = np.subtract(values, self.mean, order="C")
        whitened /= field.scale
        whitened[missing] = 0
        products = whitened @ field.weighted
        counts = np.count_nonzero(missing, axis=1)
        incomplete = np.flatnonzero(counts)
        pixels = np.flatnonzero(missing) % len(field.scale)
        starts = as_int64(np.append(0, counts[incomplete].cumsum()))
        n_threads = max(min(threads_for(16 * len(pixels) * (len(field.inner) + 2)), len(incomplete)), 1)
        scores = products @ self._complete_covariance
        scores[incomplete], covariances, fills = inpaint.condition(
            whitened[incomplete],
            products[incomplete],
            as_int64(pixels),
            starts,
            *field[2:],
            _SOLVE_TOLERANCE,
            _MOST_SOLVE_STEPS,
            n_threads,
        )
        return _Conditioned(whitened, missing, scores, incomplete, covariances, fills)

    def _fill(self, values: Block, first_row: int, with_variances: bool) -> Fill:
        posterior = self._condition(values, first_row)
        owners, pixels = np.divmod(np.flatnonzero(posterior.missing), values.shape[1])
        means, of_scores, remoteness = posterior.fills.T
        scale, variances = self._field.scale[pixels], np.empty(0)
        if with_variances:
            # A real field's variance in a small gap grows with the width, and remoteness with its square.
            of_field = self._field.spread[pixels] ** 2 * np.sqrt(1 - (1 - remoteness).clip(0, 1) ** 2)
            variances = (of_field + scale**2 * of_scores) * self._excess_spread(posterior)[owners]
        return Fill(
            as_int64(np.bincount(owners, minlength=len(values))), self.mean[pixels] + scale * means, variances
        )

    def _excess_spread(self, posterior: _Conditioned) -> Floats:
        """How many times the field's variance each image has, beyond chance."""
        if not self.noise_by_curve:
            return np.ones(len(posterior.scores))
        field = self._field
        residuals = posterior.whitened - posterior.scores @ field.loadings.T
        residuals[posterior.missing] = 0
        squares = np.einsum("ij,ij->i", residuals, residuals) * (field.scale[0] / field.spread[0]) ** 2
        return self.excess_noise(
            self.model.prior.noise * squares, np.count_nonzero(~posterior.missing, axis=1)
        )

    def _pixel_variances(self, covariances: Floats) -> Floats:
        """For each covariance of ξ, the variance that it gives each pixel, over the prior's σ²."""
        prior = self.model.prior
        variances = np.empty((len(covariances), len(prior.loadings)))
        for batch in batches(len(covariances), BATCH_VALUES // max(prior.loadings.size, 1)):
            variances[batch] = np.einsum("ijk,jk->ij", prior.loadings @ covariances[batch], prior.loadings)
        return np.asarray(variances.clip(0) / prior.noise)

    def _products_with(self, Y: Sliceable, rows: Floats) -> Floats:
        """The products of each image, less the mean, with these rows; with gaps, their expectation."""
        if not Y.shape[0]:
            return np.empty((0, len(rows)))
        ones = np.ones(Y.shape[1])

        def of_block(values: Block, places: slice) -> tuple[Floats, Integers]:
            products, squares = sum_over_points(values, self.mean, rows, ones)
            counts = np.full(len(values), len(ones))
            for batch in self._batches(values):
                if not (squares[batch] < LARGEST_SUM).all():
                    fill = self._fill(values[batch], places.start + batch.start, with_variances=False)
                    whole = completed(
                        values[batch], as_int64(np.append(0, fill.counts.cumsum())), fill.values
                    )
                    products[:, batch] = sum_over_points(whole, self.mean, rows)[0]
                    counts[batch] -= fill.counts
            return products, counts

        def joined(parts: Sequence[tuple[Floats, Integers]]) -> tuple[Floats, Integers]:
            return np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])

        products, counts = over_curves(Y, of_block, joined)
        warn_if_empty(counts)
        return np.ascontiguousarray(products.T)
