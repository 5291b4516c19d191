"""The covariances between and within subjects, from group sums of the curves' coordinates."""

from dataclasses import replace

import numpy as np

from .._inputs.groups import Groups
from .._inputs.options import Options
from .._kernels.linalg import crossproduct
from .._model.mean import Mean
from .._model.model import Model
from .._model.posterior import NOISE_FLOOR, Prior
from .._splines.band import band_product
from .._splines.space import Space
from .._summaries.moments import Moments, to_coordinates
from .._summaries.summary import Summary
from .._typing import Floats
from .smoothing import RANK_TOLERANCE, choose_smoothing, keep, principal_components, smooth

_MAX_ROUNDS = 12  # more would only amplify noise where few pairs of curves are both observed
_SETTLED = 0.01  # of the within covariance
_NEGLIGIBLE = 1e-4  # of the largest; smaller components between subjects lose nothing that matters to gaps


def completed_coordinates(
    space: Space, prior: Prior | None, curves: Summary
) -> tuple[Floats, Floats | float]:
    """Each curve's expected coordinates given its own points, and their mean conditional covariance."""
    if prior is None:
        return curves.projections @ space.transform, 0.0
    present = (curves.counts() > 0).astype(float)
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


def split_levels(
    marginal: Model,
    moments: Moments,
    curves: Summary,
    X: Floats,
    unexplained: Floats | float,
    subjects: Groups,
    upper: Options,
    lower: Options,
) -> tuple[Model, Model]:
    """The between and within models, with the options `upper` and `lower`.

    `X` and `unexplained` are those of `completed_coordinates`, with the means taken out.
    """
    space = moments.space
    sizes = subjects.sizes((curves.counts() > 0).astype(float))
    check_repeats(sizes)
    n_subjects = int(np.count_nonzero(sizes))
    residual = moments.residual * moments.correction

    # Half the mean squared difference over all pairs of one subject's curves is Σ (n X'X - sum sum') / pairs.
    sums = subjects.sums(X)
    pairs = float(sizes @ (sizes - 1))
    weighted = X * np.sqrt(sizes)[subjects.codes, None]
    inside = (weighted.T @ weighted - sums.T @ sums) / pairs + unexplained
    total = X.T @ X / sizes.sum() + unexplained
    inside *= inside.trace() > RANK_TOLERANCE * total.trace()  # or all of it is rounding error

    # The between matrix is signed, so its λ comes from that of the subject means.
    means = sums / np.sqrt(np.maximum(sizes, 1))[:, None]
    positive = Moments.of_matrix(space, means.T @ means / n_subjects + unexplained, residual, n_subjects)
    smoothing = choose_smoothing(positive, upper)
    shrinkage = space.shrinkage(smoothing)
    if marginal.known_prior is not None:  # there are gaps
        inside -= _misplaced_by_gaps(
            space, marginal.prior, curves, subjects, total - inside, inside, shrinkage
        )

    dof = max(round(pairs**2 / float(sizes**2 @ (sizes - 1))), 1)  # Satterthwaite's
    own = Moments.of_matrix(space, inside, residual, dof)
    within = smooth(
        replace(marginal, mean=Mean.zero(space.design), moments=own, known_prior=None), own, lower
    )

    # The prior has the whole smoothed covariance, so that filling gaps does not depend on what is kept.
    signed = Moments.of_matrix(space, total - inside, 0.0, n_subjects)
    every = principal_components(signed, shrinkage, Options(pve=1))
    noise = max(own.residual_variance(), NOISE_FLOOR * float(total.trace()))
    between = replace(
        marginal,
        components=keep(every, upper),
        noise_variance=within.noise_variance,
        smoothing=smoothing,
        n_curves=len(sizes),
        moments=None,
        known_prior=Prior(every.loadings, noise),
    )
    return between, within


def _misplaced_by_gaps(
    space: Space,
    prior: Prior,
    curves: Summary,
    subjects: Groups,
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
    partners = sizes[by_subject.codes] - 1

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
            crossed += crossproduct(sums) - crossproduct(lost)
        half = A.T @ (single.T @ R.T - crossed @ A / 2) / (sizes @ (sizes - 1))
        previous = shortfall
        shortfall = half + half.T
        if np.linalg.norm(shortfall - previous) <= _SETTLED * np.linalg.norm(within):
            break
    return shortfall
