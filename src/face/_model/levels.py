"""Joint prediction of the two levels of y = mean + subject's effect + own deviation + noise.

Write a subject's effect as R ξ with ξ standard normal, and let V map a complete curve's B'y to its own
deviation when there is no subject effect. With W = (I - V B'B) R, eliminating the deviations leaves

    (σ² I + n R'B'B W) ξ = W' Σ B'y

for a subject with n curves. Gaps replace each B'y by its expectation, for which each curve's evidence about ξ
is found alone, and then summed. So no system grows with the number of a subject's curves.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._inputs.labels import Groups
from .._runtime.cached import cached_property
from .._splines.band import band_product
from .._summaries.chunks import Part
from .._summaries.reading import summarise, summarise_new
from .._summaries.summary import Summary
from .._typing import Floats, Integers, Sliceable
from .mean import MeanDesign
from .model import Model
from .posterior import NOISE_FLOOR, Posterior, Prior
from .prediction import Predictor, about_mean, is_fine, thin_products


class _Solution(NamedTuple):
    """The system above for complete curves.

    Attributes
    ----------
    maps
        W along the `axes`, beside V's map to scores.
    information, axes
        The eigenvalues and eigenvectors of R'B'B W.
    overlap, noise
        R'B'B V, and σ².
    """

    maps: Floats
    information: Floats
    axes: Floats
    overlap: Floats
    noise: float


@dataclass(frozen=True)
class Levels:
    """The models between and within subjects. The first has the overall mean.

    Attributes
    ----------
    effects
        For each column of the mean's design matrix, the coefficients that it adds to the overall mean.
    """

    between: Model
    within: Model
    effects: Floats

    @property
    def dropped_variance(self) -> float:
        """The variance that both levels leave out, as in `Model`."""
        return self.within.dropped_variance + self.within.over_noise(self.between.components.unexplained)

    @cached_property
    def solution(self) -> _Solution:
        """What the scores of all complete curves share."""
        design = self.within.design
        lower = self.within.components.with_dropped()
        R = self.between.components.with_dropped().loadings
        seen = design.times_gram(R.T).T
        # Where both levels span one direction, only their variances can divide it, and that takes some noise.
        noise = max(self.within.effective_noise, NOISE_FLOOR * float(np.vdot(R, seen)))
        V = lower.blup_map(design.gram_band, noise)
        W = R - V @ (lower.coefficients @ seen)
        information, axes = np.linalg.eigh(seen.T @ W)
        return _Solution(np.hstack([W @ axes, V]), np.maximum(information, 0), axes, seen.T @ V, noise)

    @cached_property
    def shared_loadings(self) -> Floats:
        """The R of the prior, scaled down if the noise is so slight beside it that solves would fail."""
        R = self.between.prior.loadings
        floor = NOISE_FLOOR * float(np.vdot(R.T, self.within.design.times_gram(R.T))) if R.size else 0.0
        return np.asarray(R / np.sqrt(max(floor / self.within.prior.noise, 1)))

    @cached_property
    def joint_prior(self) -> Prior:
        """The prior of a lone curve. Its own scores come first, and then its subject's ξ."""
        prior = self.within.prior
        return replace(prior, loadings=np.hstack([prior.loadings, self.shared_loadings]))


class RepeatedPredictor(Predictor):
    """The `Predictor` of some curves, given their subjects and their rows of the mean's design matrix.

    A curve's scores are its subject's, and then its own.
    """

    def __init__(
        self, levels: Levels, subjects: Groups, mean_design: MeanDesign, n_independent: float | None = None
    ) -> None:
        super().__init__(levels.within)
        self.n_independent = n_independent
        self.levels = levels
        self.subjects = subjects
        self._mean_design = mean_design

    @property
    def mean(self) -> Floats:
        """The overall mean at the points."""
        return self.levels.between.mean_values

    @property
    def score_variances(self) -> Floats:
        """The eigenvalues of both levels."""
        return np.append(self.levels.between.components.values, self.model.components.values)

    @property
    def dropped_variance(self) -> float:
        """The variance that the scores of both levels leave out."""
        return self.levels.dropped_variance

    @property
    def noise_by_curve(self) -> bool:
        """Whether a noisier curve gets wider intervals, which both levels must allow."""
        return self.levels.between.prior.noise_by_curve and self.model.prior.noise_by_curve

    @property
    def remainder(self) -> Floats | None:
        """The variance of the signal that the coefficients of either level lack."""
        upper, lower = self.levels.between.prior, self.model.prior
        if upper.remainder is None:
            return lower.remainder
        return upper.remainder * (upper.noise / lower.noise) + (
            0.0 if lower.remainder is None else lower.remainder
        )

    def alone(self, rows: slice) -> "RepeatedPredictor":
        """The predictor of these rows, if each were its subject's only curve."""
        count = rows.stop - rows.start
        return RepeatedPredictor(self.levels, Groups(np.arange(count), count), self._mean_design[rows])

    def by_level(self, scores: Floats) -> tuple[Floats, Floats]:
        """The scores of each subject, and each curve's own."""
        count = len(self.levels.between.components.values)
        of_subjects = np.empty((self.subjects.n_groups, count))
        of_subjects[self.subjects.codes] = scores[:, :count]
        return of_subjects, scores[:, count:].copy()

    def coefficients(self, scores: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """The coefficients that the scores of these rows predict, less the overall mean."""
        functions = np.vstack(
            [self.levels.between.components.coefficients, self.model.components.coefficients]
        )
        return scores @ functions + self._mean_design[rows].times(self.levels.effects)

    def offsets_of(self, summaries: Sequence[Summary]) -> list[Floats]:
        """The `offset_from` the overall mean of the one line's summary."""
        return [summaries[0].offset_from(self.mean)]

    def scores_of(self, summaries: Sequence[Summary], offsets: Sequence[Floats]) -> Floats:
        """The scores of curves from the summary of their one line."""
        return self._scores_about_mean(about_mean(summaries[0], self.mean))

    def _scores_about_mean(self, summary: Summary) -> Floats:
        """The scores of curves that are summarised about the overall mean."""
        curves = self._about_own_means(summary)
        projections = curves.projections
        if curves.gaps is not None:
            shared = self._subject_effects(curves, only_incomplete=True)[0][self.subjects.codes]
            projections = self.model.prior.filled(_without(curves, shared)) + curves.design.times_gram(shared)
        return self._scores_from(projections @ self.levels.solution.maps, (curves.counts() > 0).astype(float))

    def scores(self, Y: Sliceable) -> Floats:
        """Read the curves, for their scores."""
        design, maps = self.model.design, self.levels.solution.maps
        if is_fine(design) and Y.shape[0]:
            products, incomplete = thin_products(Y, self.mean, design, maps)
            if not len(incomplete):
                products -= self._mean_design.times(design.times_gram(self.levels.effects) @ maps)
                return self._scores_from(products, np.ones(len(products)))
        return self._scores_about_mean(summarise_new(Y, design, self.mean))

    def _posteriors(
        self, summary: Summary, covariance_width: int, only_incomplete: bool = False
    ) -> Iterator[tuple[Integers, Posterior]]:
        """The posterior of each curve, given all the curves of its subject."""
        levels = self.levels
        effects, precisions = self._subject_effects(self._about_own_means(summary), only_incomplete)
        known = effects[self.subjects.codes] + self._mean_design.times(levels.effects)
        left = _without(summary, known)
        for rows, posterior in self.model.prior.posteriors(left, only_incomplete=only_incomplete):
            gains = np.einsum("ia,ia->i", known[rows], summary.projections[rows] + left.projections[rows])
            posterior = posterior._replace(
                means=posterior.means + known[rows], density_gains=posterior.density_gains + gains
            )
            if covariance_width:
                of_subjects = precisions[self.subjects.codes[rows]]
                posterior = posterior._replace(
                    covariances=self._covariances(left, rows, of_subjects, covariance_width)
                )
            yield rows, posterior

    def _scored_posteriors(
        self, summary: Summary, covariance_width: int
    ) -> Iterator[tuple[Integers, Floats, Posterior]]:
        scores = self._scores_about_mean(summary)
        for rows, posterior in self._posteriors(summary, covariance_width):
            yield rows, self.coefficients(scores[rows], rows), posterior

    def _over_batches(
        self,
        Y: Sliceable,
        function: Callable[[Summary, Sliceable], Part],
        combine: Callable[[Sequence[Part]], Part],
        row_squares: bool = False,
    ) -> Part:
        """All the curves are one batch, since a subject's may lie anywhere among them."""
        return function(summarise(Y, self.model.design, self.mean, row_squares=row_squares), Y)

    def _about_own_means(self, summary: Summary) -> Summary:
        effects = self.levels.effects
        return _without(summary, self._mean_design.times(effects)) if len(effects) else summary

    def _scores_from(self, products: Floats, present: Floats) -> Floats:
        _, information, axes, overlap, noise = self.levels.solution
        subjects = self.subjects
        shared, individual = np.hsplit(products * present[:, None], [len(axes)])
        xi = (subjects.sums(shared) / (noise + np.outer(subjects.sizes(present), information))) @ axes.T
        xi = xi[subjects.codes]
        lower = ((individual - xi @ overlap) * present[:, None])[:, : len(self.model.components.values)]
        variances = self.levels.between.components.values
        return np.hstack([xi[:, : len(variances)] * np.sqrt(variances), lower])

    def _evidence(self, curves: Summary, rows: Integers) -> tuple[Floats, Floats]:
        """The gradient and the information that each of these curves has for its subject's ξ."""
        arguments = curves.design.gram_band, curves.projections[rows], curves.missing_grams(rows)
        posterior = self.levels.joint_prior.condition(*arguments, with_scores=True)
        rank = self.model.prior.loadings.shape[1]
        # The last block of the Cholesky factor has the curve's own scores integrated out.
        root = np.linalg.cholesky(posterior.informations)[:, rank:, rank:]
        precisions = root @ root.swapaxes(1, 2)
        gradients = np.einsum("iab,ib->ia", precisions, posterior.scores[:, rank:])
        return gradients, precisions - np.eye(root.shape[1])

    def _subject_effects(self, curves: Summary, only_incomplete: bool) -> tuple[Floats, Floats]:
        """The expected coefficients of each subject's effect, and the precision of its ξ.

        If `only_incomplete`, subjects that lack no value are skipped.
        """
        subjects, loadings = self.subjects, self.levels.shared_loadings
        counts = curves.counts()
        lacking = subjects.sizes((curves.design.n_points - counts).astype(float))
        needed = np.flatnonzero(lacking[subjects.codes] * counts if only_incomplete else counts)
        gradients = np.zeros((subjects.n_groups, loadings.shape[1]))
        precisions = np.tile(np.eye(loadings.shape[1]), (subjects.n_groups, 1, 1))
        for rows in (needed[batch] for batch in self.model.prior.batches(len(needed))):
            for sums, terms in zip((gradients, precisions), self._evidence(curves, rows), strict=True):
                np.add.at(sums, subjects.codes[rows], terms)
        return np.linalg.solve(precisions, gradients[..., None])[..., 0] @ loadings.T, precisions

    def _covariances(self, curves: Summary, rows: Integers, precisions: Floats, width: int) -> Floats:
        """A band of each curve's posterior covariance, given the precision of its subject's ξ."""
        prior = self.levels.joint_prior
        rank = self.model.prior.loadings.shape[1]
        values, vectors = np.linalg.eigh(precisions - self._evidence(curves, rows)[1])
        from_others = np.tile(np.eye(prior.loadings.shape[1]), (len(rows), 1, 1))
        from_others[:, rank:, rank:] = vectors * np.maximum(values, 1)[:, None] @ vectors.swapaxes(1, 2)
        arguments = curves.design.gram_band, curves.projections[rows], curves.missing_grams(rows)
        return prior.condition(*arguments, covariance_width=width, earlier=from_others).covariances


def _without(curves: Summary, coefficients: Floats) -> Summary:
    """The curves less one spline each. Only the projections are moved, so it serves for posteriors alone."""
    projections = curves.projections - curves.design.times_gram(coefficients)
    if curves.gaps is not None:
        projections += band_product(curves.missing_grams(), coefficients)
    return replace(curves, projections=projections)
