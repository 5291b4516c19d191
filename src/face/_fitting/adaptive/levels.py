"""The adaptive fit of repeated curves. Both levels lie in the span of all the curves' components."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._inputs.groups import Groups
from ..._inputs.options import Options
from ..._kernels.eigen import falling_pairs
from ..._kernels.rows import forms
from ..._model.imputation import Fill
from ..._model.joint import Levels
from ..._model.mean import Mean
from ..._model.posterior import Prior
from ..._model.prior import smoothing_for_known_noise
from ..._summaries.completed import some_rows
from ..._summaries.moments import check_varies
from ..._typing import Floats, Integers
from ..levels import Scatters, Study
from ..smoothing import keep
from .gaps import complete, first_fill
from .loadings import without_noise
from .model import Splines
from .plan import for_filling
from .rank import REFITTED, edge
from .signal import find_signal
from .start import Sample

_ERRORS = 1.5  # times the largest variance that chance is expected to give


def fit_levels_adaptively(sample: Sample, study: Study, upper: Options, lower: Options) -> Levels:
    """With options for each level."""

    def m_step(others: Sequence[Sample]) -> Levels:
        return _fit_complete(others[0], study, for_filling(upper), for_filling(lower))

    def e_step(levels: Levels, rows: Integers) -> list[Fill]:
        codes = np.unique(study.subjects.codes[rows], return_inverse=True)[1]
        subjects = Groups(codes, int(codes.max()) + 1)
        return [
            levels.fill(some_rows(sample.Y, rows), subjects, study.visits.codes[rows], True, roughly=True)
        ]

    start = first_fill(sample, lower)
    [whole], n_iter, converged = complete([sample], [start], m_step, e_step, lower, study.subjects)
    levels = _fit_complete(whole, study, upper, lower)
    between, within = (
        replace(model, components=keep(model.components, options), n_iter=n_iter, converged=converged)
        for model, options in ((levels.between, upper), (levels.within, lower))
    )
    return Levels(between, within, levels.visit_effects)


def _fit_complete(sample: Sample, study: Study, upper: Options, lower: Options) -> Levels:
    """With all the components of each level."""
    check_varies(sample.total)
    n_asked = (upper.n_components or 0) + (lower.n_components or 0) or None
    signal = shared = find_signal(sample, replace(lower, n_components=n_asked), find_all=True)
    if (upper.smoothing, upper.gcv_alpha) != (lower.smoothing, lower.gcv_alpha):
        shared = find_signal(sample, replace(upper, n_components=n_asked), find_all=True)
    splines = Splines.suited_to(sample, signal, shared)

    functions, scatters, effects = _in_span(splines, signal.loadings.root, study, lower.center)
    values, vectors = falling_pairs(scatters.inside / splines.level)
    dof = scatters.dof
    n_clear = int(np.count_nonzero(values > REFITTED * edge((dof, dof, 1 / dof), len(values))))
    count = max(n_clear, lower.n_components or 0)
    variances = splines.level * without_noise(values, np.full(len(values), len(values) / dof))
    own = splines.components((np.sqrt(variances)[:, None] * vectors)[:count] @ functions)
    within = splines.model(own, splines.prior(own.loadings, signal.rest))

    if shared is not signal:
        functions, scatters, _ = _in_span(splines, shared.loadings.root, study, lower.center)
    common = splines.components(_between(scatters, upper) @ functions)
    between = replace(
        within,
        components=common,
        smoothing=shared.loadings.smoothing,
        n_curves=study.subjects.n_groups,
        known_prior=Prior(common.loadings, splines.level),
    )
    return Levels(between, replace(within, mean=Mean.zero(splines.design)), effects)


def _in_span(
    splines: Splines, root: Floats, study: Study, center: bool
) -> tuple[Floats, Scatters, Floats | None]:
    """Functions that span the root, the scatters of the scores on them, and `Levels.visit_effects`."""
    sample = splines.sample
    functions, scores = splines.span(root)
    weights = sample.summary.present_weights()
    scores = scores * (weights > 0)[:, None]
    effects = None
    if center:
        scores, means, totals = study.without_visit_means(scores, weights)
        if study.has_visit_means:  # what lies outside the span is too faint to be more than a smooth spline
            space = sample.space
            inside = means @ functions
            rest = study.without_visit_means(sample.summary.projections, weights)[
                1
            ] @ space.transform - sample.coordinates_of(inside)
            rest *= space.shrinkage(smoothing_for_known_noise(space, rest**2, splines.level / totals))
            effects = splines.fitter.coefficients(inside + space.design.expand(rest @ space.transform.T))
    return functions, Scatters.of(scores, weights > 0, study), effects


def _between(scatters: Scatters, options: Options) -> Floats:
    """A root of the covariance between subjects, without what the within level could mimic by chance."""
    values, vectors = falling_pairs(scatters.total - scatters.inside)
    clear = values > 0
    if options.n_components is None:
        # What the within level gives a subject's mean is known only to within this share.
        n_subjects = np.count_nonzero(scatters.sizes)
        error = np.sqrt(2 / n_subjects + 2 / scatters.dof) * n_subjects / scatters.sizes.sum()
        within = forms(vectors, scatters.inside)
        clear = values > _ERRORS * (1 + np.sqrt(np.count_nonzero(clear) / 2)) * error * within
    return np.asarray(np.sqrt(values[clear])[:, None] * vectors[clear])
