"""Joint prediction of the two levels of y = subject effect + own deviation + noise.

Write a subject's effect as R ξ with ξ standard normal, and let V map a complete curve's B'y to its own
deviation when there is no subject effect. With W = (I - V B'B) R, eliminating the deviations leaves

    (σ² I + n R'B'B W) ξ = W' Σ B'y

for a subject with n curves. Gaps replace each B'y by its expectation, and take W' T W off the matrix,
where T is the scatter of `Posterior`. So no system is larger than one level.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._inputs.groups import Groups
from .._splines.band import band_product
from .._summaries.reading import summarise, summarise_new
from .._summaries.summary import Summary
from .._typing import Floats, Integers, Sliceable
from .imputation import Fill, new_value_variances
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
        self, Y: Sliceable, mean: Floats, subjects: Groups, visits: Integers, progress: bool = False
    ) -> tuple[Floats, Floats]:
        """`scores`, from the curves themselves."""
        design = self.within.design
        maps = self._solution[0]
        products = projections_times(maps, Y, design, mean, progress) if is_fine(design) else None
        if products is None:
            return self.scores(summarise_new(Y, design, mean, progress), subjects, visits)
        if self.visit_effects is not None:
            products -= (design.times_gram(self.visit_effects) @ maps)[visits]
        return self._scores_of(products, np.ones(len(products)), subjects)

    def fill(self, Y: Sliceable, subjects: Groups, visits: Integers, with_variances: bool = False) -> Fill:
        """The posterior of each value that Y lacks, given all the curves of its subject."""
        design = self.within.design
        prior = self.within.prior
        mean = self.between.mean.at(design)
        curves = self._without_visits(summarise(Y, design, mean), visits)
        effects, precisions = self._subject_effects(curves, subjects)
        shared = effects[subjects.codes]
        roots = np.linalg.inv(np.linalg.cholesky(precisions)) if with_variances else precisions[:, :0]

        parts = []
        for rows, own in prior.posteriors(without(curves, shared), with_variances * design.width):
            means = shared[rows] + own.means
            if self.visit_effects is not None:
                means += self.visit_effects[visits[rows]]
            variances = None
            if with_variances:
                variances = new_value_variances(self.within, own.covariances)
                variances += self._variances_from_subjects(curves, rows, roots[subjects.codes[rows]])
            parts.append(Fill.of(curves, rows, design.expand(means) + mean, variances))
        return Fill.joined(parts)

    def _variances_from_subjects(self, curves: Summary, rows: Integers, roots: Floats) -> Floats:
        """What an error in the subject's ξ leaves at each point, beyond what the own deviation absorbs."""
        design = self.within.design
        missing = curves.missing_grams(rows)
        variances = np.zeros((len(rows), len(design.t)))
        for directions in roots.swapaxes(0, 1):
            errors = directions @ self.between.prior.loadings.T
            seen = band_product(design.gram_band - missing, errors)
            errors -= self.within.prior.condition(design.gram_band, seen, missing).means
            variances += design.expand(errors) ** 2
        return variances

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
        noise = max(self.within.noise_variance, NOISE_FLOOR * float(np.vdot(R, seen)))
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

    def _subject_effects(self, curves: Summary, subjects: Groups) -> tuple[Floats, Floats]:
        """The expected coefficients of each subject's effect, and the precision of its ξ."""
        design = self.within.design
        prior = self.within.prior
        R = self.between.prior.loadings
        if not R.size:
            return np.zeros((subjects.n_groups, len(R))), np.empty((subjects.n_groups, 0, 0))
        seen = design.times_gram(R.T)
        W = R.T - prior.condition(design.gram_band, seen).means
        present = (curves.counts() > 0).astype(float)
        precisions = subjects.sizes(present)[:, None, None] * (W @ seen.T)
        noise = max(prior.noise, NOISE_FLOOR * float(np.vdot(R.T, seen)))
        precisions += noise * np.eye(len(W))
        sums = subjects.sums(prior.filled(curves) @ W.T * present[:, None])

        gappy = np.flatnonzero(present * (curves.counts() < len(design.t)))
        for rows in (gappy[batch] for batch in prior.batches(len(gappy))):
            missing = curves.missing_grams(rows)
            for k, w in enumerate(W):
                lost = prior.condition(design.gram_band, band_product(missing, w), missing).filled  # T w
                np.subtract.at(precisions[:, k], subjects.codes[rows], lost @ W.T)
        return np.linalg.solve(precisions, sums[..., None])[..., 0] @ R.T, precisions / noise
