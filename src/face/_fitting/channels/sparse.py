"""Channels of which some are sparse. Each keeps the model that it has alone, and correlations join them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.linalg

from ..._inputs.options import Options
from ..._model.channels import ChannelsModel
from ..._model.components import Components
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._summaries.completed import some_rows
from ..._summaries.reading import summarise
from ..._summaries.summary import Summary
from ..._typing import Flags, Floats, Integers
from ..adaptive.sample import Sample
from ..repeats import N_FOLDS, sample_of_distinct
from ..sparse.covariance import STRENGTHS, likely_strength
from ..sparse.latent import N_STEPS, Latent, among_components, best_informed, outside, unit_rows
from ..sparse.result import signs_of
from .joint import ChannelBlock, end_to_end, joint_components

_DIRECTIONS = 48  # of all the channels together are correlated, and
_OWN_DIRECTIONS = 1, 12  # of each at least and at most so many
_MOST_CURVES = 2000  # in the sample that the correlations are estimated from
_TUNING_STEPS = 2  # for each ν; it starts from the estimate for the one before


def join_sparse_channels(
    models: Sequence[Model], samples: Sequence[Sample], scales: Floats | None, options: Options
) -> ChannelsModel:
    """The joint model, from the one that each channel has alone, with all its components."""
    weights = _sample_of_curves([sample.summary for sample in samples])
    rows = np.flatnonzero(weights)
    most = int(np.clip(_DIRECTIONS // len(models), *_OWN_DIRECTIONS))
    shown = [
        best_informed(
            own.prior, summarise(some_rows(sample.Y, rows), own.design, own.mean.at(own.design)), most
        )
        for own, sample in zip(models, samples, strict=True)
    ]
    latents, directions = zip(*shown, strict=True)
    folds = np.argsort(np.argsort(sum((own.gradients**2).sum(axis=1) for own in latents))) % N_FOLDS
    roots = _correlate(latents, weights[rows], folds)

    def joint_root(loadings: Sequence[Floats], directions: Sequence[Floats]) -> Floats:
        each = list(zip(loadings, directions, roots, strict=True))
        shared = np.vstack([L @ along @ root for L, along, root in each])
        return np.hstack([shared, scipy.linalg.block_diag(*(L @ outside(along) for L, along, _ in each))])

    factors = np.array([own.components.values.sum() ** -0.5 for own in models]) if scales is None else scales
    deviations = [
        np.diag(factor * np.sqrt(own.components.values)) for factor, own in zip(factors, models, strict=True)
    ]
    of_scores = joint_root(deviations, list(map(among_components, models, directions)))
    components = joint_components(of_scores.T, len(of_scores), list(map(_block, models, factors)), options)

    loadings = joint_root([own.prior.loadings / np.sqrt(own.prior.noise) for own in models], directions)
    prior = end_to_end(loadings, [own.prior for own in models], models[0].design.width)
    parts = [_part(*pair, len(weights)) for pair in zip(models, components, strict=True)]
    return ChannelsModel(parts, factors, range(len(parts)), prior)


def _block(alone: Model, factor: float) -> ChannelBlock:
    """The channel's columns stand for its own components."""
    own = alone.components.coefficients
    return ChannelBlock(len(own), lambda piece: piece.T @ own, partial(signs_of, design=alone.design), factor)


def _part(alone: Model, components: Components, n_curves: int) -> Model:
    """The channel's model among the others. The joint prior stands in for its own, which has only σ²."""
    return Model(
        alone.design,
        alone.weights,
        alone.mean,
        components,
        alone.noise_variance,
        alone.smoothing,
        n_curves,
        Prior(alone.prior.loadings[:, :0], alone.prior.noise),
        alone.n_iter,
        alone.converged,
        alone.margin,
    )


def _sample_of_curves(summaries: Sequence[Summary]) -> Floats:
    """The weight of each curve in the sample."""
    scaled = np.hstack([summary.projections / np.sqrt(summary.total) for summary in summaries])
    counts = np.sum([summary.counts() for summary in summaries], axis=0)
    weights = np.max([summary.present_weights() for summary in summaries], axis=0)
    return sample_of_distinct(scaled, counts, weights, _MOST_CURVES)


def _correlate(latents: Sequence[Latent], weights: Floats, folds: Integers) -> list[Floats]:
    """Each channel's rows of a root of the correlation matrix of ξ, which is shrunk to the identity."""
    ends = np.cumsum([own.gradients.shape[1] for own in latents])
    identity = np.eye(ends[-1])
    joint = Latent(np.hstack([own.gradients for own in latents]), np.zeros((len(weights), *identity.shape)))
    for own, start, end in zip(latents, [0, *ends[:-1]], ends, strict=True):
        joint.informations[:, start:end, start:end] = own.informations

    def refine(root: Floats, rows: Flags, strength: float, n_steps: int) -> Floats:
        for _ in range(n_steps):
            found = joint[rows].with_covariance(root @ root.T - identity)[0]
            root = np.vstack(
                list(map(unit_rows, np.split(found.better_root(root, weights[rows], strength), ends[:-1])))
            )
        return root

    gains = np.zeros(len(STRENGTHS))
    for fold in np.unique(folds):
        root = identity
        for k, strength in enumerate(STRENGTHS):
            root = refine(root, folds != fold, strength, _TUNING_STEPS)
            held_out = joint[folds == fold].with_covariance(root @ root.T - identity)[1]
            gains[k] += weights[folds == fold] @ held_out
    return np.split(refine(identity, weights > 0, likely_strength(gains), N_STEPS), ends[:-1])
