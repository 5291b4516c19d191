"""FACE for each level: both covariances come from group sums of the curves' coordinates."""

from functools import partial

import numpy as np

from ..._inputs.groups import Groups
from ..._inputs.options import Options
from ..._linalg.covariance import Dense
from ..._model.levels import Levels, without
from ..._model.mean import Mean
from ..._model.model import Model
from ..._model.posterior import NOISE_FLOOR, Prior, prior_of
from ..._splines.band import band_product
from ..._splines.space import Space
from ..._summaries.moments import Moments, to_coordinates
from ..._summaries.summary import Summary
from ..._typing import Floats
from ..checks.facts import Remedies
from ..checks.plain import check_fit
from ..estimate import Estimate
from ..face import choose_smoothing, principal_components
from ..noise import paper_noise, residual_noise
from ..prior.spectrum import estimate_prior
from ..rank import keep
from .study import Scatters, Study, scatter_of

_REMEDIES = Remedies.without_robust("pass adaptive=True")
_MAX_ROUNDS = 12  # more would only amplify noise where few pairs of curves are both observed
_SETTLED = 0.01  # of the within covariance
_NEGLIGIBLE = 1e-4  # of the largest; smaller components between subjects lose nothing that matters to gaps


def fit_plain_levels(
    estimate: Estimate, about: Summary, study: Study, upper: Options, lower: Options
) -> Levels:
    """With options for each level. `about` is the estimate's summary, moved to its smooth mean."""
    moments = estimate.moments
    space = moments.space
    curves = about
    prior = prior_of(estimate.prior_source) if estimate.n_iter else None  # only gaps need it
    X, unexplained = _completed_coordinates(space, prior, curves)
    effects = None
    if lower.center:
        X, means, totals = study.without_visit_means(X, curves.present_weights())
        if study.has_visit_means:
            effects = space.smooth(means, moments.residual / totals)[0] @ space.transform.T
            curves = without(curves, effects[study.visits.codes])

    subjects = study.subjects
    total, inside, dof, sizes, by_pair = Scatters.of(X, curves.counts() > 0, study, unexplained)
    n_subjects = int(np.count_nonzero(sizes))
    residual = moments.residual * moments.correction

    # The between covariance may be indefinite, so its λ comes from the subjects' means.
    of_means = scatter_of(subjects.sums(X), 1 / np.maximum(sizes, 1)) / n_subjects + unexplained
    upper_smoothing = choose_smoothing(Moments(Dense(of_means), n_subjects, 1.0, space, residual), upper)
    if prior is not None:
        shrinkage = space.shrinkage(upper_smoothing)
        inside -= _misplaced_by_gaps(
            space, prior, curves, subjects, by_pair, total - inside, inside, shrinkage
        )

    own = Moments(Dense(inside, is_signed=True), dof, 1.0, space, residual)
    smoothing = choose_smoothing(own, lower)
    noise = paper_noise(own, smoothing)
    loop = estimate.n_iter, estimate.converged
    within = Model(
        space.design,
        space.weights,
        Mean.zero(space.design),
        principal_components(own, smoothing, lower),
        noise,
        smoothing,
        curves.n_curves,
        partial(estimate_prior, own, residual_noise(own)),
        *loop,
    )
    # Joint scores would share an outlier out among its subject's curves, so each curve is scored alone.
    check_fit(within, moments, estimate.summary, curves.projections @ within.blup, lower, _REMEDIES, own)

    shared = Moments(Dense(total - inside, is_signed=True), n_subjects, 1.0, space, 0.0)
    every = principal_components(shared, upper_smoothing, Options(pve=1))
    between = Model(
        space.design,
        space.weights,
        estimate.mean,
        keep(every, upper),
        noise,
        upper_smoothing,
        len(sizes),
        # The prior has the whole covariance, so that filling gaps does not depend on what is kept.
        Prior(every.loadings, max(residual_noise(own), NOISE_FLOOR * float(total.trace()))),
        *loop,
    )
    return Levels(between, within, effects)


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

    Of a subject effect R ξ, filling loses U_i ξ, where U_i = T_i W in the notation of `_model/levels.py`. So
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
            crossed += scatter_of(sums, by_pair) - scatter_of(lost, by_pair[by_subject.codes])
        half = A.T @ (single.T @ R.T - crossed @ A / 2)
        previous = shortfall
        shortfall = half + half.T
        if np.linalg.norm(shortfall - previous) <= _SETTLED * np.linalg.norm(within):
            break
    return shortfall
