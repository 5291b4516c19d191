"""The whole of a multilevel fit; and the levels of an estimator that has already told signal from noise."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._errors import holding_warnings, warn
from ..._inputs.options import Options
from ..._kernels.eigen import falling_pairs
from ..._linalg.decompose import ALIKE, principal_combinations
from ..._linalg.products import forms, gram, orthonormaliser
from ..._model.components import Components
from ..._model.levels import Levels, RepeatedPredictor
from ..._model.mean import Mean, MeanDesign
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._model.prediction import Predictor
from ..._splines.basis import Recipe
from ..._splines.least_squares import LeastSquares
from ..._typing import Floats, Sliceable
from ..adaptive.demand import FOR_GAPS
from ..adaptive.fit import Adapted
from ..adaptive.splines import adapt_on_line
from ..finish import Estimated, Fit, finish, from_values
from ..rank import REFITTED, count_on_grid, noise_limits, without_noise
from ..reading import Reading, first_space, read_curves
from ..repeats import sample_by_gaps
from ..sparse.fit import estimate_sparse_on_grid, signs_of
from ..sparse.pattern import takes_mixed_model
from .paper import paper_levels
from .split import Scores, Split, Study, check_repeats, hidden_along, split_scores

_BEYOND_CHANCE = 1.5  # times the largest variance between subjects that chance is expected to give


class LevelsFit(NamedTuple):
    """The predictor of the fitted curves, which has the levels; and the fit of those curves."""

    predictor: RepeatedPredictor
    fit: Fit


def fit_levels(
    Y: Sliceable,
    t: Floats,
    recipe: Recipe,
    weights: Floats | None,
    study: Study,
    upper: Options,
    lower: Options,
) -> LevelsFit:
    """Fit with options for the levels between and within subjects."""
    reading = read_curves(Y, first_space(t, recipe, lower), recipe, weights, lower)
    present = reading.summary.present_weights()
    check_repeats(study.subjects.sizes(np.sign(present)))
    is_sparse = takes_mixed_model(reading, lower)
    if is_sparse or lower.adaptive:
        levels, estimated = _levels_of_pooled(reading, study, upper, lower, is_sparse)
    else:
        levels, estimated = paper_levels(reading, study, upper, lower)

    # A curve has its subject's scores and its own, and the first rest on the number of subjects.
    counts = np.array([len(levels.between.components.values) + 1, len(levels.within.components.values)])
    n_independent = float(counts.sum() / (counts @ [1 / study.subjects.n_groups, 1 / present.sum()]))
    mean_design = study.mean_design if study.has_effects else MeanDesign.constant(len(present), 0)
    predictor = RepeatedPredictor(levels, study.subjects, mean_design, n_independent)
    return LevelsFit(predictor, finish(estimated._replace(weights=present), predictor=predictor))


class _Pooled(NamedTuple):
    """The fit of all the curves as if they were independent, and the split of their scores.

    Attributes
    ----------
    model, adapted
        The model of all the components that were followed; and the adaptive fit that gave it, if any.
    functions
        The coefficients of functions that span those and are orthonormal under the precision. So the curves'
        scores on them have noise of the prior's variance.
    """

    model: Model
    adapted: Adapted | None
    functions: Floats
    split: Split

    @classmethod
    def of(cls, reading: Reading, study: Study, options: Options, is_sparse: bool) -> "_Pooled":
        adapted = None
        if is_sparse:
            estimated = estimate_sparse_on_grid(reading, replace(options, n_components=None, pve=1))
            model = estimated.model
            if estimated.check is not None and (doubt := estimated.check(np.empty(0))):
                warn(*doubt)
        else:
            adapted = adapt_on_line(reading, options, FOR_GAPS)
            model = adapted.held.model(adapted.components, adapted.priors, adapted.loop)
        design, coefficients = model.design, model.components.coefficients
        functions = orthonormaliser(design.times_gram(coefficients) @ coefficients.T, ALIKE) @ coefficients
        split = split_scores(_scores(reading, model, functions), study)
        # Sparse curves show their total far better than its parts, which could otherwise sum to much more.
        return cls(model, adapted, functions, split.within_total() if is_sparse else split)

    def between_share_of_rest(self) -> float:
        """The share of the variance beyond the components that is taken to lie between subjects.

        It is estimated by that share in the weaker half of the components.
        """
        values, vectors = falling_pairs(self.split.total)
        weaker = slice(len(values) // 2, None)
        signal = float(np.sum(values[weaker] - self.model.prior.noise))
        return (
            float(np.clip(forms(vectors[weaker], self.split.between).sum() / signal, 0, 1))
            if signal > 0
            else 0.0
        )


def _scores(reading: Reading, model: Model, functions: Floats) -> Scores:
    """Read the curves, for their expected scores on these functions."""
    with holding_warnings():  # `finish` warns of any empty curves
        values = Predictor(model).products(reading.curves, functions.T)
    summary = reading.summary
    weights = summary.present_weights()
    if summary.gaps is None:
        return Scores(values, weights)
    # The covariance that gaps hide varies little, so curves with gaps of all sizes stand for the others.
    rows, row_weights = sample_by_gaps(summary, weights)
    unexplained = np.average(
        model.prior.hidden(model.design, summary.gaps, rows, functions.T), axis=0, weights=row_weights
    )
    return Scores(
        values,
        weights,
        unexplained,
        partial(hidden_along, model.prior, model.design, summary.gaps, functions.T),
    )


def _levels_of_pooled(
    reading: Reading, study: Study, upper: Options, lower: Options, is_sparse: bool
) -> tuple[Levels, Estimated]:
    """Both levels lie in the span of the pooled components. Their priors have all, whichever are kept."""
    asked = (upper.n_components or 0) + (lower.n_components or 0)
    if not (upper.n_components and lower.n_components) and asked <= FOR_GAPS:
        asked = 0  # a level's `pve` decides, and any fit follows that many
    options = replace(lower, n_components=asked or None, pve=max(upper.pve, lower.pve))
    pooled = shared = _Pooled.of(reading, study, options, is_sparse)
    model = pooled.model
    between_root = _between_root(pooled.split, upper) @ pooled.functions
    if (upper.smoothing, upper.gcv_alpha) != (lower.smoothing, lower.gcv_alpha):
        with holding_warnings():
            shared = _Pooled.of(
                reading,
                study,
                replace(options, smoothing=upper.smoothing, gcv_alpha=upper.gcv_alpha),
                is_sparse,
            )
        values = shared.model.design.expand(_between_root(shared.split, upper) @ shared.functions)
        between_root = LeastSquares(model.design).coefficients(values)
    within_root, faint = (
        rows @ pooled.functions for rows in _within_roots(pooled.split, model.prior.noise, lower)
    )

    share = pooled.between_share_of_rest()
    common = _components(model, between_root, share * model.components.unexplained)
    individual = _components(model, within_root, (1 - share) * model.components.unexplained)
    loadings = np.hstack([individual.loadings, faint.T])[:, : model.prior.loadings.shape[1]]
    within = replace(
        model,
        mean=Mean.zero(model.design),
        components=_kept(model, individual, lower),
        prior_source=replace(model.prior, loadings=loadings),
    )
    between = replace(
        model,
        components=_kept(model, common, upper),
        smoothing=shared.model.smoothing,
        n_curves=study.subjects.n_groups,
        prior_source=Prior(common.loadings, model.prior.noise, noise_by_curve=model.prior.noise_by_curve),
    )
    levels = Levels(between, within, _effects(pooled, study))
    estimated = Estimated(within, partial(from_values, reading.curves), None)
    if (adapted := pooled.adapted) is not None:
        n_kept = max(len(level.components.values) for level in (between, within))
        estimated = estimated._replace(followed=adapted.followed, check=partial(adapted.doubt, n_kept, lower))
    return levels, estimated


def _within_roots(split: Split, noise: float, options: Options) -> tuple[Floats, Floats]:
    """Roots of the covariance within subjects: of what is above noise or asked for, and of the rest."""
    values, vectors = falling_pairs(split.within / noise)
    limit = noise_limits(np.array([1 / split.dof]), np.ones(len(values)), 1, repeats=split.dof)
    count = max(int(np.count_nonzero(values > REFITTED * limit)), options.n_components or 0)
    variances = without_noise(values, np.full(len(values), len(values) / split.dof))
    is_faint = (np.arange(len(values)) >= count) & (values > 1)
    clear = np.sqrt(noise * variances[:count, None]) * vectors[:count]
    return clear, np.sqrt(noise * (values[is_faint, None] - 1)) * vectors[is_faint]


def _between_root(split: Split, options: Options) -> Floats:
    """A root of the covariance between subjects, without what the within level could mimic by chance."""
    values, vectors = falling_pairs(split.between)
    clear = values > 0
    if options.n_components is None:
        # What the within level gives a subject's mean is known only to within this share.
        n_subjects = np.count_nonzero(split.sizes)
        error = np.sqrt(2 / n_subjects + 2 / split.dof) * n_subjects / split.sizes.sum()
        chance = (1 + np.sqrt(np.count_nonzero(clear) / 2)) * error * forms(vectors, split.within)
        clear &= values > _BEYOND_CHANCE * chance
    return np.asarray(np.sqrt(values[clear])[:, None] * vectors[clear])


def _components(model: Model, root: Floats, unfollowed: float) -> Components:
    """The principal components of the covariance that has this root, beside any variance outside it."""
    if not len(root):
        return Components.none(model.design.size)
    values, combinations = principal_combinations(gram(model.design.expand(root), model.weights))
    coefficients = combinations @ root
    coefficients *= signs_of(coefficients, model.design)
    return Components(values, coefficients, float(values.sum()) + unfollowed)


def _kept(model: Model, components: Components, options: Options) -> Components:
    """The components that the options ask for, which remember the others."""
    beyond = components.unexplained * np.array([1, len(model.weights) / model.weights.sum()])
    functions = partial(model.design.expand, components.coefficients)
    return components.first(
        count_on_grid(components.values, functions, model.weights, options, beyond), remember=True
    )


def _effects(pooled: _Pooled, study: Study) -> Floats:
    """The coefficients of each visit's mean, less the overall mean.

    The part outside the span of an adaptive fit's components is faint, so it is taken to be a smooth spline.
    """
    design = pooled.model.design
    if not study.has_effects:
        return np.empty((0, design.size))
    effects = pooled.split.effects @ pooled.functions
    if pooled.adapted is None:
        return effects
    sample = pooled.adapted.held.sample
    space, weights = sample.spaces[0], sample.summary.present_weights()
    means = study.mean_design.regress(sample.summary.projections, weights)
    inside = effects + study.mean_design.regress(pooled.split.residuals, weights) @ pooled.functions
    rest = (means - space.design.project_rows(design.expand(inside))) @ space.transform
    errors = pooled.model.prior.noise / study.mean_design.informations(weights)
    rest *= space.shrinkage(space.choose_for_noise(rest**2, errors))
    return effects + pooled.adapted.held.lines[0].coefficients(space.design.expand(rest @ space.transform.T))
