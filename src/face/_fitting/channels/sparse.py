"""Channels of which some are sparse. Each keeps the model that it has alone, and correlations join them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from ..._inputs.options import Options
from ..._model.channels import join, joint_prior
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._summaries.reading import summarise
from ..._summaries.summary import Summary
from ..._summaries.views import side_by_side, some_rows
from ..._typing import Floats, Integers
from ..curves import fit_curves
from ..finish import Estimated, from_values
from ..reading import Reading
from ..repeats import sample_of_distinct, split_into_folds
from ..sparse.covariance import STRENGTHS, likely_strength
from ..sparse.result import signs_of
from .joint import ChannelBlock, joint_components
from .latent import N_STEPS, Latent, among_components, best_informed, outside, unit_rows

_DIRECTIONS = 48  # of all the channels together are correlated, and
_OWN_DIRECTIONS = 1, 12  # of each at least and at most so many
_MOST_CURVES = 2000  # in the sample that the correlations are estimated from
_TUNING_STEPS = 2  # for each ν; it starts from the estimate for the one before


def join_sparse(channels: dict[Any, Reading], scales: Floats | None, options: Options) -> Estimated:
    """The joint model, from the one that each channel has alone, with all its components."""
    readings = list(channels.values())
    models = [_alone(label, reading, options) for label, reading in channels.items()]
    weights = _sample_of_curves([reading.summary for reading in readings])
    rows = np.flatnonzero(weights)
    most = int(np.clip(_DIRECTIONS // len(models), *_OWN_DIRECTIONS))
    shown = [
        best_informed(
            model.prior, summarise(some_rows(reading.curves, rows), model.design, model.mean_values), most
        )
        for model, reading in zip(models, readings, strict=True)
    ]
    latents, directions = zip(*shown, strict=True)
    by_size = np.argsort(sum((latent.gradients**2).sum(axis=1) for latent in latents))
    roots = _correlate(latents, weights[rows], split_into_folds(by_size, len(rows)))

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
    prior = joint_prior(loadings, [model.prior for model in models], models[0].design.width)
    parts = [
        replace(
            model,
            components=part,
            prior_source=Prior(model.prior.loadings[:, :0], model.prior.noise),
            score_map=None,
            scale=float(factor),
        )
        for model, part, factor in zip(models, components, factors, strict=True)
    ]
    present = np.max([reading.summary.present_weights() for reading in readings], axis=0)
    return Estimated(
        join(parts, prior),
        partial(from_values, side_by_side([reading.curves for reading in readings])),
        present,
    )


def _alone(label: Any, reading: Reading, options: Options) -> Model:
    """What `fit` makes of the curves that have this channel, with all its components and with white noise."""
    summary = reading.summary
    weights = summary.present_weights()
    rows = np.flatnonzero(weights)
    alone = replace(options, n_components=None, pve=1, robust=False, correlated_noise=False)
    curves = (
        some_rows(reading.curves, rows),
        summary.design.t,
        reading.recipe,
        None if summary.weights is None else weights[rows],
    )
    try:
        return replace(fit_curves(*curves, alone).model, n_curves=summary.n_curves)
    except ValueError as error:
        raise ValueError(f"in channel {label!r}, {error}") from error


def _block(alone: Model, factor: float) -> ChannelBlock:
    """The channel's columns stand for its own components."""
    own = alone.components.coefficients
    return ChannelBlock(len(own), lambda piece: piece.T @ own, partial(signs_of, design=alone.design), factor)


def _sample_of_curves(summaries: Sequence[Summary]) -> Floats:
    """The weight of each curve in the sample."""
    scaled = np.hstack([summary.projections / np.sqrt(summary.total) for summary in summaries])
    counts = np.sum([summary.counts() for summary in summaries], axis=0)
    weights = np.max([summary.present_weights() for summary in summaries], axis=0)
    return sample_of_distinct(scaled, counts, weights, _MOST_CURVES)


def _correlate(latents: Sequence[Latent], weights: Floats, folds: Sequence[Integers]) -> list[Floats]:
    """Each channel's rows of a root of the correlation matrix of ξ, which is shrunk to the identity."""
    ends = np.cumsum([own.gradients.shape[1] for own in latents])
    identity = np.eye(ends[-1])
    joint = Latent(np.hstack([own.gradients for own in latents]), np.zeros((len(weights), *identity.shape)))
    for own, start, end in zip(latents, [0, *ends[:-1]], ends, strict=True):
        joint.informations[:, start:end, start:end] = own.informations

    def refine(root: Floats, rows: Integers, strength: float, n_steps: int) -> Floats:
        for _ in range(n_steps):
            found = joint[rows].with_covariance(root @ root.T - identity)[0]
            root = np.vstack(
                list(map(unit_rows, np.split(found.better_root(root, weights[rows], strength), ends[:-1])))
            )
        return root

    gains = np.zeros(len(STRENGTHS))
    every = np.arange(len(weights))
    for fold in folds:
        root = identity
        for k, strength in enumerate(STRENGTHS):
            root = refine(root, np.delete(every, fold), strength, _TUNING_STEPS)
            gains[k] += weights[fold] @ joint[fold].with_covariance(root @ root.T - identity)[1]
    return np.split(refine(identity, every, likely_strength(gains), N_STEPS), ends[:-1])
