"""Sparse repeated curves: the mixed model of all of them, with its covariance divided between the levels."""

from dataclasses import replace

import numpy as np

from ..._inputs.groups import Groups
from ..._inputs.options import Options
from ..._inputs.ragged import Ragged
from ..._model.levels import Levels, without
from ..._model.mean import Mean
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._splines.design import Design
from ..._summaries.completed import some_rows
from ..._summaries.ragged import observed_values
from ..._summaries.reading import summarise
from ..._summaries.summary import Summary
from ..._typing import Floats, Integers
from ..adaptive.sample import Sample
from ..repeats import sample_of_distinct
from ..sparse.evidence import Subjects, e_step
from ..sparse.fit import fit_sparse
from ..sparse.kernel import Sites
from ..sparse.latent import N_STEPS, Latent, among_components, best_informed, outside, unit_rows
from ..sparse.layout import Layout, lay_out
from ..sparse.mean import choose_mean_prior, update_mean
from ..sparse.result import components_of
from .study import Study, check_repeats

_DIRECTIONS = 16  # are divided one by one; the others all alike
_MOST_CURVES = 2**13  # in the sample that the division is estimated from
_STRENGTH = 1.0  # the ν by which each level is drawn to the shape of their sum


def fit_sparse_levels(sample: Sample, study: Study, upper: Options, lower: Options) -> Levels:
    """With options for each level."""
    Y, summary, recipe = sample.Y, sample.summary, sample.recipe
    grid = summary.design.t
    weights = summary.present_weights()
    present = np.flatnonzero(weights)
    check_repeats(study.subjects.sizes(np.sign(weights)))
    curves = observed_values(Y, grid).take(present)
    layout = lay_out(curves, grid, recipe, weights[present])
    every = replace(lower, n_components=None, pve=1, smoothing=None)
    model = fit_sparse(curves, layout, every)[0]

    effects = None
    if study.has_visit_means:
        visits = Groups(study.visits.codes[present], study.visits.n_groups)
        design = Design(model.design.basis, curves.times)
        effects = _visit_effects(model, curves, design, layout, visits)
        left = curves.values - design.expand_ragged(effects, visits.codes[curves.owners])
        layout = replace(layout, bases=[design.basis])
        model = fit_sparse(replace(curves, values=left), layout, every)[0]

    rows, subjects, repeats = _sample_of_subjects(summary, study.subjects)
    some = summarise(some_rows(Y, rows), model.design, model.mean.at(model.design))
    if effects is not None:
        some = without(some, effects[study.visits.codes[rows]])
    latent, directions = best_informed(model.prior, some, _DIRECTIONS)
    roots = _divide(latent, subjects, repeats, weights[rows] * repeats[subjects.codes])

    between = _level(model, directions, roots[0], layout, upper, model.mean, study.subjects.n_groups)
    within = _level(model, directions, roots[1], layout, lower, Mean.zero(model.design), len(weights))
    return Levels(between, within, effects)


def _visit_effects(model: Model, curves: Ragged, design: Design, layout: Layout, visits: Groups) -> Floats:
    """The coefficients of each visit's mean less the overall mean, which are estimated in the same way."""
    about_mean = Subjects.of(curves, design, model.mean.at(design), layout.curve_weights)
    sites = Sites.of(design.basis, layout.pooled)
    effects = np.zeros((visits.n_groups, design.basis.size))
    for effect, rows in zip(effects, visits.members(), strict=True):
        if len(rows):
            found = e_step(about_mean[rows], model.prior, effect)
            loadings = choose_mean_prior(sites, found, effect, model.prior.noise, np.ptp(curves.values))
            effect += update_mean(loadings, found, effect)[0]
    return effects


def _sample_of_subjects(summary: Summary, subjects: Groups) -> tuple[Integers, Groups, Floats]:
    """The rows of some subjects that have two curves or more, their groups, and the weight of each."""
    counts = summary.counts()
    sizes = subjects.sizes((counts > 0).astype(float))
    most = int(_MOST_CURVES / sizes[sizes > 1].mean())
    n_values = subjects.sizes(counts.astype(float)).astype(np.int64)
    repeats = sample_of_distinct(
        subjects.sums(summary.projections), n_values, (sizes > 1).astype(float), most
    )
    rows = np.flatnonzero(repeats[subjects.codes] * counts)
    chosen, codes = np.unique(subjects.codes[rows], return_inverse=True)
    return rows, Groups(codes, len(chosen)), repeats[chosen]


def _divide(latent: Latent, subjects: Groups, by_subject: Floats, by_curve: Floats) -> tuple[Floats, Floats]:
    """Roots of the covariances of ξ between and within subjects, which sum to the identity."""
    size = latent.gradients.shape[1]
    between = within = np.eye(size) / np.sqrt(2)
    for _ in range(N_STEPS):
        own = latent.with_covariance(within @ within.T - np.eye(size))[0]
        informations = subjects.sums(own.informations.reshape(-1, size**2)).reshape(-1, size, size)
        covariance = between @ between.T
        shared = Latent(subjects.sums(own.gradients), informations).with_covariance(covariance)[0]

        # What a curve says about its own deviation, once its subject's effect is integrated out.
        effects = (shared.gradients @ covariance)[subjects.codes]
        errors = (covariance - covariance @ shared.informations @ covariance)[subjects.codes]
        left = Latent(
            own.gradients - np.einsum("iab,ib->ia", own.informations, effects),
            own.informations - own.informations @ errors @ own.informations,
        )
        both = [
            shared.better_root(between, by_subject, _STRENGTH),
            left.better_root(within, by_curve, _STRENGTH),
        ]
        between, within = np.hsplit(unit_rows(np.hstack(both)), 2)
    return between, within


def _level(
    model: Model,
    directions: Floats,
    root: Floats,
    layout: Layout,
    options: Options,
    mean: Mean,
    n_curves: int,
) -> Model:
    """The part of the model that has the covariance root root' along these directions of ξ."""

    def part(loadings: Floats, directions: Floats) -> Floats:
        share = np.vdot(root, root) / len(root)
        return loadings @ np.hstack([directions @ root, np.sqrt(share) * outside(directions)])

    loadings = part(model.components.loadings, among_components(model, directions))
    return Model(
        model.design,
        model.weights,
        mean,
        components_of(loadings, model.design, layout, options),
        model.noise_variance,
        float(options.smoothing or 0),
        n_curves,
        Prior(part(model.prior.loadings, directions), model.prior.noise),
        model.n_iter,
        model.converged,
        model.margin,
    )
