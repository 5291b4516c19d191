"""The adaptive fit of repeated curves. Both levels lie in the span of all the curves' components."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._errors import warn
from ..._inputs.groups import Groups
from ..._inputs.options import Options
from ..._kernels.eigen import falling_pairs
from ..._linalg.products import forms
from ..._model.imputation import Fill
from ..._model.levels import Levels
from ..._model.mean import Mean
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._summaries.completed import some_rows
from ..._summaries.moments import check_varies
from ..._typing import Floats, Integers
from ..adaptive.gaps import NO_LOOP, Loop, complete, first_fill, for_filling
from ..adaptive.model import Splines
from ..adaptive.rest import process_of_root
from ..adaptive.sample import Sample
from ..adaptive.signal import find_signal
from ..rank import REFITTED, noise_limits, without_noise
from .study import Scatters, Study

_ERRORS = 1.5  # times the largest variance that chance is expected to give


def fit_adaptive_levels(sample: Sample, study: Study, upper: Options, lower: Options) -> Levels:
    """With options for each level."""

    def m_step(others: Sequence[Sample]) -> Levels:
        return _fit_complete(others[0], study, for_filling(upper), for_filling(lower))[0]

    def e_step(levels: Levels, rows: Integers) -> list[Fill]:
        codes = np.unique(study.subjects.codes[rows], return_inverse=True)[1]
        subjects = Groups(codes, int(codes.max()) + 1)
        return [
            levels.fill(some_rows(sample.Y, rows), subjects, study.visits.codes[rows], True, roughly=True)
        ]

    start = first_fill(sample, lower)
    [whole], loop = complete([sample], [start], m_step, e_step, lower, study.subjects)
    levels, splines = _fit_complete(whole, study, upper, lower, loop)
    n_kept = max(len(level.components.values) for level in (levels.between, levels.within))
    if doubt := splines.doubt_about_noise(n_kept, lower):
        warn(doubt)
    return levels


def _fit_complete(
    sample: Sample, study: Study, upper: Options, lower: Options, loop: Loop = NO_LOOP
) -> tuple[Levels, Splines]:
    """The priors have all the components of each level, whichever are kept."""
    check_varies(sample.total)
    n_asked = (upper.n_components or 0) + (lower.n_components or 0) or None
    signal = shared = find_signal(sample, replace(lower, n_components=n_asked), find_all=True)
    if (upper.smoothing, upper.gcv_alpha) != (lower.smoothing, lower.gcv_alpha):
        shared = find_signal(sample, replace(upper, n_components=n_asked), find_all=True)
    splines = Splines.suited_to(sample, signal, shared)

    functions, scatters, effects = _in_span(splines, signal.root, study, lower.center)
    values, vectors = falling_pairs(scatters.inside / splines.level)
    dof = scatters.dof
    limit = noise_limits(np.array([1 / dof]), np.ones(len(values)), 1, repeats=dof)
    n_clear = int(np.count_nonzero(values > REFITTED * limit))
    count = max(n_clear, lower.n_components or 0)
    variances = splines.level * without_noise(values, np.full(len(values), len(values) / dof))
    own = splines.components((np.sqrt(variances)[:, None] * vectors)[:count] @ functions)
    # What the span has within subjects beyond those components is part of a curve all the same.
    faint = (np.sqrt(splines.level * np.maximum(values - 1, 0))[:, None] * vectors)[count:] @ functions
    rest = splines.rest() + process_of_root(faint)
    within = splines.model(
        splines.keep(own, lower), splines.prior(own.loadings, rest), loop, Mean.zero(splines.design)
    )

    if shared is not signal:
        functions, scatters, _ = _in_span(splines, shared.root, study, lower.center)
    common = splines.components(_between(scatters, upper) @ functions)
    between = Model(
        splines.design,
        sample.quadrature,
        splines.mean(),
        splines.keep(common, upper),
        within.noise_variance,
        float(shared.smoothing),
        study.subjects.n_groups,
        Prior(common.loadings, splines.level),
        *loop,
        noise_correlations=within.noise_correlations,
    )
    return Levels(between, within, effects), splines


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
            projections = study.without_visit_means(sample.summary.projections, weights)[1]
            rest = projections @ space.transform - sample.coordinates_of(inside)
            rest *= space.shrinkage(space.choose_for_noise(rest**2, splines.level / totals))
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
