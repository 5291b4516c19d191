"""Joint prediction of the two levels of y = subject effect + own deviation + noise.

Write a subject's effect as R ξ with ξ standard normal, and let V map a complete curve's B'y to its own
deviation when there is no subject effect. With W = (I - V B'B) R, eliminating the deviations leaves

    (σ² I + n R'B'B W) ξ = W' Σ B'y

for a subject with n curves. Gaps replace each B'y by its expectation, for which each curve's evidence about ξ
is found alone, and then summed. So no system grows with the number of a subject's curves.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._inputs.groups import Groups
from .._splines.band import band_product
from .._summaries.reading import summarise, summarise_new
from .._summaries.summary import Summary
from .._typing import Floats, Integers, Sliceable
from .imputation import Fill, fill_gaps
from .model import Model
from .posterior import NOISE_FLOOR
from .scoring import is_fine, projections_times


def without(curves: Summary, coefficients: Floats) -> Summary:
    """The curves less one spline each. Only the projections are moved, so it serves for scores alone."""
    Z = curves.projections - curves.design.times_gram(coefficients)
    if curves.gaps is not None:
        Z += band_product(curves.missing_grams(), coefficients)
    return replace(curves, projections=Z)


@dataclass(frozen=True)
class Levels:
    """The two models, and the coefficients of each visit's mean less the overall mean, if visits have means.

    The methods take each curve's subject, and the row of `visit_effects` that it has.
    """

    between: Model
    within: Model
    visit_effects: Floats | None

    def scores(self, curves: Summary, subjects: Groups, visits: Integers) -> tuple[Floats, Floats]:
        """The BLUP scores of each subject and each curve; with gaps, their expectations."""
        curves = self._without_visits(curves, visits)
        Z = curves.projections
        if curves.gaps is not None:
            shared = self._subject_effects(curves, subjects)[0][subjects.codes]
            Z = self.within.prior.filled(without(curves, shared)) + curves.design.times_gram(shared)
        return self._scores_of(Z @ self._solution[0], (curves.counts() > 0).astype(float), subjects)

    def read_scores(
        self, Y: Sliceable, mean: Floats, subjects: Groups, visits: Integers
    ) -> tuple[Floats, Floats]:
        """`scores`, from the curves themselves."""
        design = self.within.design
        maps = self._solution[0]
        products = projections_times(maps, Y, design, mean) if is_fine(design) else None
        if products is None:
            return self.scores(summarise_new(Y, design, mean), subjects, visits)
        if self.visit_effects is not None:
            products -= (design.times_gram(self.visit_effects) @ maps)[visits]
        return self._scores_of(products, np.ones(len(products)), subjects)

    @property
    def dropped_variance(self) -> float:
        """That of both levels."""
        return self.within.dropped_variance + self.within.over_noise(self.between.components.unexplained)

    def coefficients(self, upper: Floats, lower: Floats, visits: Integers) -> Floats:
        """Those of each curve less the overall mean, given its subject's scores and its own."""
        coefficients = (
            upper @ self.between.components.coefficients + lower @ self.within.components.coefficients
        )
        return coefficients if self.visit_effects is None else coefficients + self.visit_effects[visits]

    def fill(
        self,
        Y: Sliceable,
        subjects: Groups,
        visits: Integers,
        with_variances: bool = False,
        roughly: bool = False,
    ) -> Fill:
        """The posterior of each value that Y lacks, given all the curves of its subject.

        If `roughly`, the variances take each subject's effect as known, which is far quicker, and the means
        are those of the signal alone.
        """
        design = self.within.design
        mean = self.between.mean.at(design)
        curves = self._without_visits(summarise(Y, design, mean), visits)
        if curves.gaps is None:
            return Fill.nothing(curves.n_curves)
        effects, precisions = self._subject_effects(curves, subjects)
        shared = effects[subjects.codes]

        parts = []
        width = roughly * design.width
        for rows, own in self.within.prior.posteriors(without(curves, shared), width, only_incomplete=True):
            means = shared[rows] + own.means
            if self.visit_effects is not None:
                means += self.visit_effects[visits[rows]]
            covariances = None
            if with_variances:
                of_subjects = precisions[subjects.codes[rows]]
                covariances = own.covariances if roughly else self._covariances(curves, rows, of_subjects)
            whole = design.expand(means) + mean
            parts.append(fill_gaps(self.within, curves, rows, whole, covariances, None if roughly else Y))
        return Fill.joined(parts)._replace(counts=curves.gaps.per_curve)

    def _covariances(self, curves: Summary, rows: Integers, precisions: Floats) -> Floats:
        """A band of each curve's posterior covariance, given the precision of its subject's ξ."""
        design = self.within.design
        prior = self.within.prior
        bands = []
        from_others = precisions - self._evidence(curves, rows)[1]
        for precision, missing in zip(from_others, curves.missing_grams(rows), strict=True):
            values, vectors = np.linalg.eigh(precision)
            loadings = np.hstack([prior.loadings, self._shared @ vectors / np.sqrt(np.maximum(values, 1))])
            curve = design.gram_band, np.zeros((1, len(loadings))), missing[None]
            bands.append(
                replace(prior, loadings=loadings).condition(*curve, covariance_width=design.width).covariances
            )
        return np.concatenate(bands)

    def _without_visits(self, curves: Summary, visits: Integers) -> Summary:
        return curves if self.visit_effects is None else without(curves, self.visit_effects[visits])

    @cached_property
    def _solution(self) -> tuple[Floats, Floats, Floats, Floats, float]:
        """W along the eigenvectors of R'B'B W, beside V's map to scores; those eigenpairs; R'B'B V; σ²."""
        design = self.within.design
        lower = self.within.components.with_dropped()
        R = self.between.components.with_dropped().loadings
        seen = design.times_gram(R.T).T
        # Where both levels span one direction, only their variances can divide it, and that takes some noise.
        noise = max(self.within.effective_noise, NOISE_FLOOR * float(np.vdot(R, seen)))
        own = lower.blup_map(design.gram_band, noise)
        W = R - own @ (lower.coefficients @ seen)
        information, axes = np.linalg.eigh(seen.T @ W)
        return np.hstack([W @ axes, own]), np.maximum(information, 0), axes, seen.T @ own, noise

    def _scores_of(self, products: Floats, present: Floats, subjects: Groups) -> tuple[Floats, Floats]:
        _, information, axes, overlap, noise = self._solution
        shared, own = np.hsplit(products * present[:, None], [len(axes)])
        xi = (subjects.sums(shared) / (noise + np.outer(subjects.sizes(present), information))) @ axes.T
        own_scores = (own - xi[subjects.codes] @ overlap) * present[:, None]
        upper = self.between.components
        count = len(upper.values)
        return xi[:, :count] * np.sqrt(upper.values), own_scores[:, : len(self.within.components.values)]

    @cached_property
    def _shared(self) -> Floats:
        """The R of the prior, scaled down if the noise is so slight beside it that solves would fail."""
        R = self.between.prior.loadings
        floor = NOISE_FLOOR * float(np.vdot(R.T, self.within.design.times_gram(R.T))) if R.size else 0.0
        return np.asarray(R / np.sqrt(max(floor / self.within.prior.noise, 1)))

    def _evidence(self, curves: Summary, rows: Integers) -> tuple[Floats, Floats]:
        """The gradient and the information that each of these curves has for its subject's ξ."""
        prior = self.within.prior
        both = replace(prior, loadings=np.hstack([prior.loadings, self._shared]))
        missing = curves.missing_grams(rows)
        found = both.condition(curves.design.gram_band, curves.projections[rows], missing, with_scores=True)
        rank = prior.loadings.shape[1]
        root = np.linalg.cholesky(found.informations)[:, rank:, rank:]  # with the own scores integrated out
        precisions = root @ root.swapaxes(1, 2)
        return np.einsum("iab,ib->ia", precisions, found.scores[:, rank:]), precisions - np.eye(root.shape[1])

    def _subject_effects(self, curves: Summary, subjects: Groups) -> tuple[Floats, Floats]:
        """For each subject that has gaps, the expected coefficients of its effect, and ξ's precision."""
        rank = self._shared.shape[1]
        counts = curves.counts()
        lacking = subjects.sizes((len(curves.shift) - counts).astype(float))
        needed = np.flatnonzero(lacking[subjects.codes] * counts)
        gradients = np.zeros((subjects.n_groups, rank))
        precisions = np.tile(np.eye(rank), (subjects.n_groups, 1, 1))
        for rows in (needed[batch] for batch in self.within.prior.batches(len(needed))):
            for sums, own in zip((gradients, precisions), self._evidence(curves, rows), strict=True):
                np.add.at(sums, subjects.codes[rows], own)
        return np.linalg.solve(precisions, gradients[..., None])[..., 0] @ self._shared.T, precisions
