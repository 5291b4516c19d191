"""What a model predicts of new curves: their scores, the values that they lack, and their signals.

Every score is the same BLUP: a curve's B'Py times the model's `blup`. If the curve is not complete, B'Py is
replaced by its posterior mean. The results call only a `Predictor`, and so serve every kind of model.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InfiniteValueError
from .._inputs.arrays import LARGEST_SUM, LARGEST_VALUE
from .._inputs.ragged import Ragged
from .._linalg.products import product
from .._splines.band import band_product
from .._splines.design import Design
from .._summaries.chunks import Part
from .._summaries.products import sum_over_points
from .._summaries.ragged import ragged_squares, summarise_ragged
from .._summaries.reading import add_up, in_memory, over_batches, summarise, summarise_new
from .._summaries.summary import Summary, warn_if_empty
from .._summaries.views import some_rows
from .._typing import Floats, Integers, Sliceable
from .correlated import noise_in_gaps
from .model import Model
from .posterior import NOISE_FLOOR, Posterior, Prior

_FINE = 8  # points for each spline; with fewer, a summary is much like a copy of the curves
_FEW_SPLINES = 256  # but so few are always summarised
_CHANCE = 2  # standard errors, by which a curve's noise may exceed the model's before its bands widen


class Fill(NamedTuple):
    """How many values each curve lacks; and row by row, their means and, if asked for, their variances."""

    counts: Integers
    values: Floats
    variances: Floats

    @classmethod
    def nothing(cls, n_curves: int) -> "Fill":
        """The fill of complete curves."""
        return cls(np.zeros(n_curves, np.int64), np.empty(0), np.empty(0))

    @classmethod
    def joined(cls, parts: Iterable["Fill"]) -> "Fill":
        """The fill of consecutive sets of curves."""
        return cls(*map(np.concatenate, zip(cls.nothing(0), *parts, strict=True)))


class Signals(NamedTuple):
    """The posterior of some curves without their noise, as coefficients about the mean.

    Attributes
    ----------
    rows, predicted
        Which curves they are, and what their scores predict.
    means, covariances
        The posterior mean of each, and a band of its covariance over the prior's σ², or one band for all.
    noise_factors
        How many times the model's variance each curve has.
    """

    rows: Integers
    predicted: Floats
    means: Floats
    covariances: Floats
    noise_factors: Floats


class Predictor:
    """The predictions of a model on splines, for curves that are independent.

    Attributes
    ----------
    model
        It has the design, the noise and the prior of a curve.
    n_independent
        How many independent curves these are worth, if fewer than their number.
    """

    n_independent: float | None = None

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def mean(self) -> Floats:
        """The mean at the points."""
        return self.model.mean_values

    @property
    def score_variances(self) -> Floats:
        """The variance of each of a curve's scores."""
        return self.model.components.values

    @property
    def dropped_variance(self) -> float:
        """The variance that the scores leave out, as in `Model`."""
        return self.model.dropped_variance

    @property
    def noise_by_curve(self) -> bool:
        """Whether a noisier curve gets wider intervals."""
        return self.model.prior.noise_by_curve

    @property
    def remainder(self) -> Floats | None:
        """The variance of the signal that is finer than the coefficients, as in `Prior`."""
        return self.model.prior.remainder

    def alone(self, rows: slice) -> "Predictor":
        """The predictor of these rows, if each were related to no other curve."""
        return self

    def coefficients(self, scores: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """The coefficients that the scores of these rows predict, less the mean."""
        return product(scores, self.model.components.coefficients)

    def offsets_of(self, summaries: Sequence[Summary]) -> list[Floats]:
        """The offset of each varying line's summary from the mean; see `Summary.offset_from`."""
        lines = zip(summaries, self.model.varying_lines(), strict=True)
        return [summary.offset_from(line.mean_values) for summary, (line, _, _) in lines]

    def scores_of(self, summaries: Sequence[Summary], offsets: Sequence[Floats]) -> Floats:
        """The scores of curves from the summaries of their lines, and the `offsets_of` those.

        Complete curves need not be moved to the mean. Curves with gaps must have only one line.
        """
        blup = self.model.blup
        parts = []
        for summary, offset, (_, rows, unit) in zip(
            summaries, offsets, self.model.varying_lines(), strict=True
        ):
            line_map = blup[rows] / unit
            parts.append(product(summary.projections, line_map))
            parts[-1] += offset.dot(line_map)
        scores = add_up(parts)
        if (gaps := summary.gaps) is not None:
            warn_if_empty(summary.counts())
            completed = self.model.prior.completed(summary, summary.incomplete_about(self.mean))
            scores[gaps.incomplete] = completed @ blup
        return scores

    def scores(self, Y: Sliceable) -> Floats:
        """Read the curves, for their scores."""
        return self.products(Y, self.model.blup)

    def products(self, Y: Sliceable, matrix: Floats) -> Floats:
        """Read the curves, for (Y - mean) P B matrix; with gaps, for its expectation.

        The routes give the same numbers, and differ in what they cost. As a rule the curves are summarised.
        One curve skips the summary's column sums, and fine splines skip projections that are as large as Y.
        """
        design = self.model.design
        if (single := self._project_single(Y)) is not None:
            return single @ matrix
        if not (is_fine(design) and Y.shape[0]):
            return self._filled(summarise_new(Y, design, self.mean)) @ matrix
        products, rows = thin_products(Y, self.mean, design, matrix)
        if not len(rows):
            return products
        rows = rows if len(rows) < len(products) / 2 else np.arange(len(products))
        try:
            counted = self._over_batches(
                some_rows(Y, rows) if len(rows) < len(products) else Y,
                lambda summary, _: np.column_stack([summary.counts(), self._filled(summary) @ matrix]),
                np.concatenate,
            )
        except InfiniteValueError as error:
            raise InfiniteValueError(int(rows[error.args[0]]), error.args[1]) from None
        counts = np.full(len(products), design.n_points)
        counts[rows], products[rows] = counted[:, 0], counted[:, 1:]
        warn_if_empty(counts)
        return products

    def integrals(self, Y: Sliceable) -> Floats:
        """Read the curves, for their integrals with the eigenfunctions; with gaps, for their expectations."""
        model = self.model
        design = model.design.weighted(model.weights)
        coefficients = model.components.coefficients
        if is_fine(design) and Y.shape[0]:
            products, incomplete = thin_products(Y, self.mean, design, coefficients.T)
            if not len(incomplete):
                return products
        by_quadrature = summarise(Y, design, self.mean)
        integrals = by_quadrature.projections.copy()
        if by_quadrature.gaps is not None:
            for rows, posterior in model.prior.posteriors(summarise_new(Y, model.design, self.mean)):
                integrals[rows] += band_product(by_quadrature.missing_grams(rows), posterior.means)
        return integrals @ coefficients.T

    def fill(self, Y: Sliceable, with_variances: bool = False) -> Fill:
        """The posterior of each value that Y lacks. The variances are those of new observations.

        Correlated noise is predicted from the values beside each gap.
        """
        if not Y.shape[0]:
            return Fill.nothing(0)
        model = self.model
        design = model.design
        by_curve = with_variances and self.noise_by_curve
        relative_noise = design.relative_noise() / model.inflation

        def of_batch(summary: Summary, values: Sliceable) -> Fill:
            if summary.gaps is None:
                return Fill.nothing(summary.n_curves)
            parts = []
            for rows, posterior in self._posteriors(
                summary, with_variances * design.width, only_incomplete=True
            ):
                missing = summary.gaps.unpack(rows).view(bool)
                means, noise = design.expand(posterior.means) + self.mean, relative_noise
                if len(model.noise_correlations) > 1:
                    residuals = in_memory(some_rows(values, rows)) - means
                    expected, noise = noise_in_gaps(model.noise_correlations, residuals, missing, noise)
                    means += expected
                variances = np.empty(0)
                if with_variances:
                    scales = model.prior.noise * self._noise_factors(summary, rows, posterior, by_curve)
                    variances = ((design.variances(posterior.covariances) + noise) * scales[:, None])[missing]
                parts.append(Fill(summary.gaps.per_curve[rows], means[missing], variances))
            return Fill.joined(parts)._replace(counts=summary.gaps.per_curve)

        return self._over_batches(Y, of_batch, Fill.joined, by_curve)

    def signals(self, Y: Sliceable, covariance_width: int) -> Iterator[Signals]:
        """Read the curves, for the posterior of their signals, in batches."""
        by_curve = self.noise_by_curve
        summary = summarise_new(Y, self.model.design, self.mean, row_squares=by_curve)
        for rows, predicted, posterior in self._scored_posteriors(summary, covariance_width):
            factors = self._noise_factors(summary, rows, posterior, by_curve)
            yield Signals(rows, predicted, posterior.means, posterior.covariances, factors)

    def score_covariances(self, Y: Sliceable) -> Floats:
        """Read the curves, for the covariance of each one's true scores about its predicted ones.

        The error is what `blup` makes of the noise, plus what it misses of the components, plus what gaps
        hide.
        """
        model = self.model
        blup = model.blup
        count = blup.shape[1]
        if not (Y.shape[0] and count):
            return np.zeros((Y.shape[0], count, count))
        components = model.components.with_dropped()
        weighted = model.design.times_gram(blup.T)
        missed = weighted @ components.coefficients.T - np.eye(count, len(components.values))
        of_components = missed * components.values @ missed.T
        by_curve = self.noise_by_curve

        def of_batch(summary: Summary, _: Sliceable) -> Floats:
            covariances = np.tile(model.effective_noise * weighted @ blup, (summary.n_curves, 1, 1))
            for rows, posterior in model.prior.posteriors(
                summary, only_incomplete=not by_curve, directions=blup
            ):
                covariances[rows] += model.prior.noise * posterior.hidden
                covariances[rows] *= self._noise_factors(summary, rows, posterior, by_curve)[:, None, None]
            covariances += of_components
            return (covariances + covariances.transpose(0, 2, 1)) / 2

        return self._over_batches(Y, of_batch, np.concatenate, by_curve)

    def log_likelihoods(self, Y: Sliceable) -> Floats:
        """Read the curves, for each one's Gaussian log-likelihood under the kept components and noise."""
        design = self.model.design
        loadings = self.model.components.loadings
        signal = float(np.vdot(loadings.T, design.times_gram(loadings.T))) / design.n_points
        noise = max(self.model.noise_variance, NOISE_FLOOR * signal)
        precision = design.point_weights
        constants = np.log(2 * np.pi * noise / np.where(precision > 0, precision, 1)) * (precision > 0)

        def of_batch(summary: Summary, _: Sliceable) -> Floats:
            deviances = constants.sum() + summary.squares_by_row() / noise
            for rows, posterior in Prior(loadings, noise).posteriors(summary):
                deviances[rows] += posterior.log_determinants - posterior.density_gains / noise
                if summary.gaps is not None:
                    deviances[rows] -= np.einsum("ij,j->i", summary.gaps.unpack(rows), constants)
            return np.asarray(-deviances / 2)

        return self._over_batches(Y, of_batch, np.concatenate, row_squares=True)

    def ragged_scores(self, curves: Ragged, design: Design) -> Floats:
        """The scores of curves with their own times, at which `design` is."""
        scores = np.empty((len(curves.counts), len(self.score_variances)))
        for rows, batch_scores, _ in self._ragged_posteriors(curves, design):
            scores[rows] = batch_scores
        return scores

    def ragged_signals(self, curves: Ragged, design: Design, covariance_width: int) -> Iterator[Signals]:
        """The `signals` of curves with their own times, at which `design` is."""
        squares = ragged_squares(curves, design, self.model.mean.at(design))
        for rows, scores, posterior in self._ragged_posteriors(curves, design, covariance_width):
            factors = np.ones(len(rows))
            if self.noise_by_curve:
                factors = self.excess_noise(squares[rows] - posterior.density_gains, curves.counts[rows])
            yield Signals(rows, self.coefficients(scores), posterior.means, posterior.covariances, factors)

    def excess_noise(self, quadratic_forms: Floats, counts: Integers) -> Floats:
        """Each curve's variance over the prior's, beyond chance, from its quadratic form and its count."""
        dof = np.maximum(counts, 1) / self.model.inflation
        return np.asarray(
            np.maximum(quadratic_forms / self.model.prior.noise / dof - _CHANCE * np.sqrt(2 / dof), 1)
        )

    def _noise_factors(
        self, summary: Summary, rows: Integers, posterior: Posterior, by_curve: bool
    ) -> Floats:
        if not by_curve:
            return np.ones(len(rows))
        return self.excess_noise(
            summary.squares_by_row()[rows] - posterior.density_gains, summary.counts()[rows]
        )

    def _filled(self, summary: Summary) -> Floats:
        """Each curve's expected projection. Complete curves need no prior."""
        return summary.projections if summary.gaps is None else self.model.prior.filled(summary)

    def _posteriors(
        self, summary: Summary, covariance_width: int, only_incomplete: bool = False
    ) -> Iterator[tuple[Integers, Posterior]]:
        return self.model.prior.posteriors(summary, covariance_width, only_incomplete=only_incomplete)

    def _scored_posteriors(
        self, summary: Summary, covariance_width: int
    ) -> Iterator[tuple[Integers, Floats, Posterior]]:
        """The rows of each batch, the coefficients that their scores predict, and their posterior."""
        for rows, posterior in self._posteriors(summary, covariance_width):
            yield rows, self.coefficients(posterior.filled @ self.model.blup), posterior

    def _over_batches(
        self,
        Y: Sliceable,
        function: Callable[[Summary, Sliceable], Part],
        combine: Callable[[Sequence[Part]], Part],
        row_squares: bool = False,
    ) -> Part:
        """Apply `function` to the summary and values of a few curves at a time; combine the results."""
        return over_batches(Y, self.model.design, self.mean, function, combine, row_squares)

    def _project_single(self, Y: Sliceable) -> Floats | None:
        """The expected projection of one curve in memory; None for others, or if a message is due."""
        if type(Y) is not np.ndarray or len(Y) != 1 or Y.dtype.char not in "fd":
            return None
        design = self.model.design
        centred = Y[0] - self.mean
        missing = np.isnan(centred)
        places = missing.nonzero()[0]
        centred[places] = 0
        projection = design.project(centred)
        sizes = np.abs(projection)
        if len(places) == len(centred) or not sizes[sizes.argmax()] < LARGEST_VALUE:
            return None
        if not len(places):
            return projection[None]
        stretch = np.array([places[0], places[-1] + 1], np.int64)
        lacked = design.kernel.grams(design.point_weights * missing, stretch, design.width, 1)
        return self.model.prior.condition(design.gram_band, projection[None], lacked).filled

    def _ragged_posteriors(
        self, curves: Ragged, design: Design, covariance_width: int = 0
    ) -> Iterator[tuple[Integers, Floats, Posterior]]:
        """The rows, scores and posterior of batches of curves with their own times.

        The scores are those expected had the curves been on the grid. A curve with several times as many
        points as the grid is taken to repeat it, so that a coarse grid shrinks no score.
        """
        model = self.model
        warn_if_empty(curves.counts)
        projections, grams = summarise_ragged(curves, design, model.mean.at(design))
        repeats = 2 ** np.log2(np.maximum(curves.counts / model.design.n_points, 1)).round()
        for count in np.unique(repeats):
            gram = count * model.design.gram_band
            blup = model.blup_for(count)
            alike = np.flatnonzero(repeats == count)
            for rows in (alike[batch] for batch in model.prior.batches(len(alike))):
                posterior = model.prior.condition(
                    gram, projections[rows], gram - grams[rows], covariance_width=covariance_width
                )
                yield rows, posterior.filled @ blup, posterior


def about_mean(summary: Summary, mean: Floats) -> Summary:
    """The summary as if the curves had been read about the model's mean."""
    moved = summary.moved(mean - summary.shift)
    counts = moved.counts()
    moved.projections[counts == 0] = 0  # exactly, not to rounding
    warn_if_empty(counts)
    return moved


def is_fine(design: Design) -> bool:
    """Whether the curves' projections on these splines are too many to hold."""
    return design.size > max(design.n_points / _FINE, _FEW_SPLINES)


def thin_products(Y: Sliceable, mean: Floats, design: Design, matrix: Floats) -> tuple[Floats, Integers]:
    """(Y - mean) P B matrix by one thin product; and the rows where gaps or infinite values spoil that."""
    rows = design.expand(matrix.T)
    rows *= design.point_weights
    products, squares = sum_over_points(Y, mean, rows, design.point_weights)
    return np.ascontiguousarray(products.T), np.flatnonzero(~(squares < LARGEST_SUM))
