"""Channels of which some are sparse. Each keeps the model that it has alone, and correlations join them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from ..._inputs.options import Options
from ..._model.channels import ChannelsModel, end_to_end
from ..._model.components import Components
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._summaries.completed import some_rows
from ..._summaries.reading import summarise
from ..._summaries.summary import Summary
from ..._typing import Flags, Floats, Integers, Sliceable
from ..channels import MOST_DROPPED
from ..repeats import sample_of_distinct
from ..smoothing import count_components, pairs_of_root
from .covariance import N_FOLDS, STRENGTHS, likely_strength
from .latent import N_STEPS, Latent, among_components, best_shown, outside, unit_rows
from .result import signs_of

_DIRECTIONS = 48  # of all the channels together are correlated, and
_OWN_DIRECTIONS = 1, 12  # of each at least and at most so many
_MOST_CURVES = 2000  # in the sample that the correlations are estimated from
_TUNING_STEPS = 2  # for each ν; it starts from the estimate for the one before
_CAUTION = 3  # times the ν of cross-validation: a false correlation costs more than a true one gains


def join_sparse_channels(
    alone: Mapping[int, Model],
    flat: Mapping[int, Model],
    sources: Sequence[Sliceable],
    summaries: Sequence[Summary],
    scales: Floats | None,
    options: Options,
) -> ChannelsModel:
    """The joint model, from that of each channel `alone` with all its components, and of the `flat` ones."""
    models = list(alone.values())
    weights = _sample_of_curves([summaries[k] for k in alone])
    rows = np.flatnonzero(weights)
    most = int(np.clip(_DIRECTIONS // len(alone), *_OWN_DIRECTIONS))
    shown = [
        best_shown(
            own.prior, summarise(some_rows(sources[k], rows), own.design, own.mean.at(own.design)), most
        )
        for k, own in alone.items()
    ]
    latents, directions = zip(*shown, strict=True)
    folds = np.argsort(np.argsort(sum((own.gradients**2).sum(axis=1) for own in latents))) % N_FOLDS
    roots = _correlate(latents, weights[rows], folds)

    def joint_root(loadings: Sequence[Floats], directions: Sequence[Floats]) -> Floats:
        each = list(zip(loadings, directions, roots, strict=True))
        shared = np.vstack([L @ along @ root for L, along, root in each])
        return np.hstack([shared, scipy.linalg.block_diag(*(L @ outside(along) for L, along, _ in each))])

    factors = np.ones(len(sources)) if scales is None else scales
    if scales is None:
        factors[list(alone)] = [own.components.values.sum() ** -0.5 for own in models]
    deviations = [np.diag(factors[k] * np.sqrt(own.components.values)) for k, own in alone.items()]
    of_scores = joint_root(deviations, list(map(among_components, models, directions)))
    parts = _joint_components(of_scores, alone, flat, factors, options)

    loadings = joint_root([own.prior.loadings / np.sqrt(own.prior.noise) for own in models], directions)
    prior = end_to_end(loadings, [own.prior for own in models], models[0].design.width)
    return ChannelsModel(parts, factors, list(alone), None, prior)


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
    return np.split(refine(identity, weights > 0, _CAUTION * likely_strength(gains)[0], N_STEPS), ends[:-1])


def _joint_components(
    root: Floats, alone: Mapping[int, Model], flat: Mapping[int, Model], factors: Floats, options: Options
) -> list[Model]:
    """Every channel's model with its part of the components, from a root of the scaled scores' covariance."""
    values, vectors = pairs_of_root(root.T, len(root))
    count = count_components(values, options)
    found = values[: count + MOST_DROPPED]
    pieces = np.split(
        vectors(len(found)), np.cumsum([len(own.components.values) for own in alone.values()])[:-1]
    )
    largest = np.argmax([(piece**2).sum(axis=0) for piece in pieces], axis=0)
    signs = np.ones((len(found), 1))  # from the channel that has most of a component, whatever their order
    coefficients = {k: np.zeros((len(found), own.design.basis.size)) for k, own in flat.items()}
    for place, (k, own) in enumerate(alone.items()):
        coefficients[k] = pieces[place].T @ own.components.coefficients / factors[k]
        signs[largest == place] = signs_of(coefficients[k][largest == place], own.design)
    return [
        replace(
            own,
            components=Components(found, coefficients[k] * signs, float(values.sum())).first(count, True),
            moments=None,
            known_prior=Prior(own.prior.loadings[:, :0], own.prior.noise),
            score_map=None,
        )
        for k, own in sorted({**alone, **flat}.items())
    ]
