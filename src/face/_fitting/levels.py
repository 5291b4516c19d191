"""The covariances between and within subjects, from group sums of the curves' coordinates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._inputs.groups import Groups
from .._inputs.options import Options
from .._linalg.products import crossproduct
from .._model.joint import Levels, without
from .._model.mean import Mean
from .._model.model import Model, about_mean
from .._model.posterior import NOISE_FLOOR, Prior
from .._model.report import Limits
from .._splines.band import band_product
from .._splines.space import Space
from .._summaries.moments import Moments, to_coordinates
from .._summaries.summary import Summary
from .._typing import Flags, Floats, Integers
from .checks.facts import Remedies
from .checks.plain import check_fit
from .estimate import estimate
from .limits import fit_limits
from .residuals import Reader
from .smoothing import (
    RANK_TOLERANCE,
    choose_smoothing,
    keep,
    principal_components,
    smooth,
)

_REMEDIES = Remedies.without_robust("pass adaptive=True")
_MAX_ROUNDS = 12  # more would only amplify noise where few pairs of curves are both observed
_SETTLED = 0.01  # of the within covariance
_NEGLIGIBLE = 1e-4  # of the largest; smaller components between subjects lose nothing that matters to gaps


@dataclass(frozen=True)
class Study:
    """Each curve's subject and visit, whether visits have means of their own, and how curves are weighted."""

    subjects: Groups
    visits: Groups
    has_visit_means: bool
    weighting: str

    def without_visit_means(self, X: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The rows of X about the weighted means of their visits; those means; and the visits' weights."""
        totals = self.visits.sizes(weights)
        totals[totals == 0] = 1
        means = self.visits.sums(X * weights[:, None]) / totals[:, None]
        return X - means[self.visits.codes] * (weights > 0)[:, None], means, totals


class Scatters(NamedTuple):
    """The covariance of all curves and that within subjects, with what the second rests on."""

    total: Floats
    inside: Floats
    dof: int
    sizes: Floats
    by_pair: Floats

    @classmethod
    def of(cls, X: Floats, present: Flags, study: Study, unexplained: Floats | float = 0.0) -> "Scatters":
        """From a row for each curve, and the covariance that those rows lack."""
        subjects = study.subjects
        sizes = subjects.sizes(present.astype(float))
        check_repeats(sizes)
        by_curve, by_pair = subject_weights(sizes, study.weighting)
        by_pair = by_pair / (by_pair @ (sizes * (sizes - 1)))

        # Half the sum of squared differences over ordered pairs of a subject's curves is n X'X - sum sum'.
        inside = (
            _scatter(X, (by_pair * sizes)[subjects.codes]) - _scatter(subjects.sums(X), by_pair) + unexplained
        )
        total = _scatter(X, by_curve[subjects.codes]) / (by_curve @ sizes) + unexplained
        inside *= inside.trace() > RANK_TOLERANCE * total.trace()  # or all of it is rounding error
        dof = max(round(1 / float((by_pair * sizes) ** 2 @ np.maximum(sizes - 1, 0))), 1)  # Satterthwaite's
        return cls(total, inside, dof, sizes, by_pair)


def fit_levels(
    space: Space, summary: Summary, study: Study, upper: Options, lower: Options
) -> tuple[Levels, Summary, Moments]:
    """The plain fit with options for each level, the summary about its mean, and the curves' moments."""
    marginal, moments, summary = estimate(space, summary, lower)
    space = moments.space
    about = curves = about_mean(summary, marginal.mean.at(space.design))
    X, unexplained = _completed_coordinates(space, marginal.known_prior, curves)
    effects = None
    if lower.center:
        X, means, totals = study.without_visit_means(X, curves.present_weights())
        if study.has_visit_means:
            effects = space.smooth(means, moments.residual / totals)[0] @ space.transform.T
            curves = without(curves, effects[study.visits.codes])
    between, within = _split_levels(marginal, moments, curves, X, unexplained, study, upper, lower)
    # Joint scores would share an outlier out among its subject's curves, so each curve is scored alone.
    check_fit(within, moments, summary, curves.projections @ within.blup, lower, _REMEDIES)
    return Levels(between, within, effects), about, moments


def limits_of_levels(
    levels: Levels,
    scores: tuple[Floats, Floats],
    study: Study,
    weights: Floats,
    residuals: Reader,
    followed: float,
) -> Limits:
    """A curve has its subject's scores and its own. The first rest on the number of subjects."""
    upper, lower = scores[0][study.subjects.codes], scores[1]

    def fitted(rows: Integers) -> Floats:
        return levels.coefficients(upper[rows], lower[rows], study.visits.codes[rows])

    counts = np.array([upper.shape[1] + 1, lower.shape[1]])
    n_curves = float(counts.sum() / (counts @ [1 / study.subjects.n_groups, 1 / weights.sum()]))
    values = np.append(levels.between.components.values, levels.within.components.values)
    return fit_limits(
        np.hstack([upper, lower]),
        values,
        weights,
        partial(residuals, fitted),
        levels.dropped_variance,
        followed,
        n_curves,
    )


def _completed_coordinates(
    space: Space, prior: Prior | None, curves: Summary
) -> tuple[Floats, Floats | float]:
    """Each curve's expected coordinates given its own points, and their mean conditional covariance."""
    if prior is None:
        return curves.projections @ space.transform, 0.0
    present = curves.present_weights()
    filled = np.empty_like(curves.projections)
    scatter = np.zeros((len(space.transform),) * 2)
    for batch in prior.batches(curves.n_curves, with_scatter=True):
        missing = curves.missing_grams(np.arange(batch.start, batch.stop))
        posterior = prior.condition(
            curves.design.gram_band, curves.projections[batch], missing, weights=present[batch]
        )
        filled[batch] = posterior.filled
        scatter += posterior.scatter
    return filled @ space.transform, to_coordinates(space, scatter) * (prior.noise / present.sum())


def check_repeats(sizes: Floats) -> None:
    """Refuse subjects with these numbers of curves if they cannot give two levels."""
    if sizes.max() < 2:
        raise ValueError(
            "no subject has two curves, and repeats are needed to tell variation between subjects from "
            "variation within them; check subject, or use face.fit"
        )
    if np.count_nonzero(sizes) < 2:
        raise ValueError("all the curves belong to one subject, so there is no between level; use face.fit")


def subject_weights(sizes: Floats, weighting: str) -> tuple[Floats, Floats]:
    """For subjects with these numbers of curves, the weight of each of their curves, and of each pair."""
    if weighting == "subject":
        return 1 / np.maximum(sizes, 1), 1 / np.maximum(sizes * (sizes - 1), 1)
    if weighting != "curve":
        raise ValueError(f"weighting must be 'curve' or 'subject', not {weighting!r}")
    return np.ones(len(sizes)), np.ones(len(sizes))


def _split_levels(
    marginal: Model,
    moments: Moments,
    curves: Summary,
    X: Floats,
    unexplained: Floats | float,
    study: Study,
    upper: Options,
    lower: Options,
) -> tuple[Model, Model]:
    """The between and within models, with the options `upper` and `lower`.

    `X` and `unexplained` are those of `_completed_coordinates`, with the means taken out.
    """
    space = moments.space
    subjects = study.subjects
    total, inside, dof, sizes, by_pair = Scatters.of(X, curves.counts() > 0, study, unexplained)
    n_subjects = int(np.count_nonzero(sizes))
    residual = moments.residual * moments.correction

    # The between matrix is signed, so its λ comes from the subject means.
    of_means = _scatter(subjects.sums(X), 1 / np.maximum(sizes, 1)) / n_subjects + unexplained
    positive = Moments.of_matrix(space, of_means, residual, n_subjects)
    smoothing = choose_smoothing(positive, upper)
    shrinkage = space.shrinkage(smoothing)
    if marginal.known_prior is not None:  # there are gaps
        inside -= _misplaced_by_gaps(
            space, marginal.prior, curves, subjects, by_pair, total - inside, inside, shrinkage
        )

    own = Moments.of_matrix(space, inside, residual, dof, signed=True)
    within = replace(marginal, mean=Mean.zero(space.design), moments=own, known_prior=None)
    signed = Moments.of_matrix(space, total - inside, 0.0, n_subjects, signed=True)
    within = smooth(within, own, lower)
    every = principal_components(signed, shrinkage, Options(pve=1))
    noise = own.residual_variance()

    # The prior has the whole covariance, so that filling gaps does not depend on what is kept.
    between = replace(
        marginal,
        components=keep(every, upper),
        noise_variance=within.noise_variance,
        smoothing=smoothing,
        n_curves=len(sizes),
        moments=None,
        known_prior=Prior(every.loadings, max(noise, NOISE_FLOOR * float(total.trace()))),
    )
    return between, within


def _scatter(rows: Floats, weights: Floats) -> Floats:
    return crossproduct(rows * np.sqrt(weights)[:, None])


def _misplaced_by_gaps(
    space: Space,
    prior: Prior,
    curves: Summary,
    subjects: Groups,
    by_pair: Floats,
    between: Floats,
    within: Floats,
    shrinkage: Floats,
) -> Floats:
    """The part of the between covariance that filling each curve alone has moved to the within one.

    Of a subject effect R ξ, filling loses U_i ξ, where U_i = T_i W in the notation of `_model/joint.py`. So
    two curves of a subject have the cross moment (R - U_i)(R - U_j)', not R R'. The shortfall depends on R,
    which depends on the shortfall, hence the iteration.
    """
    A = space.transform
    design = space.design
    present = curves.counts() > 0
    sizes = subjects.sizes(present.astype(float))
    rows = np.flatnonzero(present & (sizes[subjects.codes] > 1))
    missing = curves.missing_grams(rows)
    by_subject = Groups(subjects.codes[rows], subjects.n_groups)
    partners = (by_pair * (sizes - 1))[by_subject.codes]

    shortfall = np.zeros_like(between)
    for _ in range(_MAX_ROUNDS):
        values, vectors = np.linalg.eigh((between + shortfall) * np.outer(shrinkage, shrinkage))
        large = values > max(_NEGLIGIBLE * values[-1], 0)
        if not large.any():
            break
        R = vectors[:, large] * np.sqrt(values[large])
        effects = (A @ R).T
        W = effects - prior.condition(design.gram_band, effects @ design.gram).means
        single = np.empty((len(W), len(A)))
        crossed = np.zeros((len(A), len(A)))
        for k, w in enumerate(W):
            lost = prior.condition(design.gram_band, band_product(missing, w), missing).filled
            sums = by_subject.sums(lost)
            single[k] = partners @ lost
            crossed += _scatter(sums, by_pair) - _scatter(lost, by_pair[by_subject.codes])
        half = A.T @ (single.T @ R.T - crossed @ A / 2)
        previous = shortfall
        shortfall = half + half.T
        if np.linalg.norm(shortfall - previous) <= _SETTLED * np.linalg.norm(within):
            break
    return shortfall
