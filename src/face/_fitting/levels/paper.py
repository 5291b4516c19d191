"""The paper's estimator for levels. The scores are the curves' coordinates, and each level has a λ."""

from functools import partial

import numpy as np

from ..._errors import Doubt
from ..._inputs.options import Options
from ..._linalg.covariance import Dense
from ..._model.components import Components
from ..._model.levels import Levels
from ..._model.mean import Mean
from ..._model.model import Model
from ..._model.posterior import NOISE_FLOOR, Prior, PriorSource, prior_of
from ..._summaries.moments import Moments, to_coordinates
from ..._summaries.summary import Summary
from ..._typing import Floats
from ..checks import Remedies, doubt_about_fit
from ..estimate import Estimate
from ..face import choose_smoothing, estimate_moments, principal_components
from ..finish import Estimated, of_one_read
from ..noise import paper_noise, residual_noise
from ..prior import estimate_prior
from ..rank import keep
from ..reading import Reading
from .split import Scores, Study, hidden_along, scatter_of, split_scores

_REMEDIES = Remedies.without_robust("pass adaptive=True")


def paper_levels(reading: Reading, study: Study, upper: Options, lower: Options) -> tuple[Levels, Estimated]:
    """The model of each level under its own options, and what `finish` needs."""
    estimate = estimate_moments(reading.space, reading.summary, lower)
    moments, summary = estimate.moments, estimate.summary
    space = moments.space
    curves = summary.moved(estimate.mean.at(space.design) - summary.shift)
    scores = _coordinates(estimate, curves)
    split = split_scores(scores, study)
    effects = np.empty((0, space.design.size))
    if study.has_effects:
        errors = moments.residual / study.mean_design.informations(scores.weights)
        effects = space.smooth(split.effects, errors)[0] @ space.transform.T

    def level(
        mean: Mean, components: Components, smoothing: float, n_curves: int, prior: PriorSource
    ) -> Model:
        loop = estimate.n_iter, estimate.converged
        return Model(space.design, space.weights, mean, components, noise, smoothing, n_curves, prior, *loop)

    residual = moments.residual * moments.correction
    inside = Moments(Dense(split.within, is_signed=True), split.dof, 1.0, space, residual)
    smoothing = choose_smoothing(inside, lower)
    noise = paper_noise(inside, smoothing)
    components = principal_components(inside, smoothing, lower)
    within = level(
        Mean.zero(space.design),
        components,
        smoothing,
        curves.n_curves,
        partial(estimate_prior, inside, residual_noise(inside)),
    )

    # The between covariance may be indefinite, so its λ comes from the subjects' means.
    n_subjects = int(np.count_nonzero(split.sizes))
    sums = study.subjects.sums(split.residuals)
    of_means = scatter_of(sums, 1 / np.maximum(split.sizes, 1)) / n_subjects + scores.unexplained
    smoothing = choose_smoothing(Moments(Dense(of_means), n_subjects, 1.0, space, residual), upper)
    shared = Moments(Dense(split.between, is_signed=True), n_subjects, 1.0, space, 0.0)
    components = principal_components(shared, smoothing, Options(pve=1))
    # The prior has the whole covariance, so that filling gaps does not depend on what is kept.
    unit = max(residual_noise(inside), NOISE_FLOOR * float(split.total.trace()))
    remainder = np.full(space.design.size, _unresolved(shared, inside, smoothing) / unit)
    prior = Prior(components.loadings, unit, None, remainder)
    between = level(estimate.mean, keep(components, upper), smoothing, len(split.sizes), prior)

    def check(_: Floats) -> Doubt | None:
        # Joint scores would share an outlier out among its subject's curves, so each curve is scored alone.
        alone = split.residuals @ (space.design.times_gram(space.transform.T) @ within.blup)
        return doubt_about_fit(within, moments, summary, lower, _REMEDIES, alone, inside)

    return Levels(between, within, effects), of_one_read(within, summary, moments, check)


def _unresolved(between: Moments, within: Moments, smoothing: float) -> float:
    """The mean variance at a point, beyond chance, that the components between subjects lack.

    That is what the smoother takes, and what is finer than the splines if it falls as Brownian motion's does.
    """
    space = between.space
    size = len(space.s)
    weights = (1 - space.shrinkage(smoothing)) ** 2
    octave = slice(size // 4, size // 2 + 1)
    weights[octave] += space.ranks[octave] ** 2 * (1 / size - 1 / space.n_points) / len(weights[octave])
    error = np.linalg.norm(weights * within.variances) / np.sqrt(within.dof)
    return max(float(weights @ between.variances - error), 0.0) / space.n_points


def _coordinates(estimate: Estimate, curves: Summary) -> Scores:
    """The coordinates of curves summarised about the mean; with gaps, given each one's own points."""
    space = estimate.moments.space
    weights = curves.present_weights()
    if curves.gaps is None or not estimate.n_iter:  # which leaves only empty curves, and holes in the grid
        return Scores(curves.projections @ space.transform, weights)
    prior = prior_of(estimate.prior_source)
    filled = np.empty_like(curves.projections)
    scatter = np.zeros((space.design.size,) * 2)
    for batch in prior.batches(curves.n_curves, with_scatter=True):
        missing = curves.missing_grams(np.arange(batch.start, batch.stop))
        posterior = prior.condition(
            curves.design.gram_band, curves.projections[batch], missing, weights=weights[batch]
        )
        filled[batch] = posterior.filled
        scatter += posterior.scatter
    unexplained = to_coordinates(space, scatter) * (prior.noise / weights.sum())
    hidden = partial(hidden_along, prior, curves.design, curves.gaps, space.transform)
    return Scores(filled @ space.transform, weights, unexplained, hidden)
