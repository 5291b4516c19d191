"""Channels of which some are sparse. Each keeps the model that it has alone, and correlations join them.

Under its own model, a channel's ξ is standard normal. Only the correlations between the channels' ξ are
estimated, by maximum likelihood, and they are shrunk to zero by as much as best predicts held-out curves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from ..._inputs.options import Options
from ..._linalg.decompose import ROUNDING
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
from ..sparse.covariance import STRENGTHS, TUNING_STEPS, likely_strength, rescaled
from ..sparse.fit import signs_of
from .paper import ChannelBlock, joint_components

_FINAL_STEPS = 20  # of `better_root`; directions that still move after these are hardly informed
_SHOWN = 2  # the squared reliabilities of a direction, summed over curves; with less, no relation shows

_JOINT_DIRECTIONS = 48  # are correlated, over all the channels together
_OWN_DIRECTIONS = 1, 12  # are the least and the most that one channel has
_MOST_CURVES = 2000  # in the sample that the correlations are estimated from


@dataclass(frozen=True)
class Latent:
    """For each curve, the gradient and the information of its log-likelihood in the mean of ξ.

    Under the standard normal those are E[ξ], and I - Cov[ξ], whose diagonal holds the reliabilities.
    """

    gradients: Floats
    informations: Floats

    def __getitem__(self, rows: Integers) -> "Latent":
        return Latent(self.gradients[rows], self.informations[rows])

    def with_covariance(self, change: Floats) -> tuple["Latent", Floats]:
        """The gradients and informations with `change` added to Cov(ξ), and each log-likelihood's gain."""
        system = np.eye(len(change)) + self.informations @ change
        solved = np.asarray(np.linalg.solve(system, np.dstack([self.gradients, self.informations])), float)
        gradients = solved[..., 0]
        gains = ((self.gradients @ change * gradients).sum(axis=1) - np.linalg.slogdet(system)[1]) / 2
        return Latent(gradients, solved[..., 1:]), gains

    def better_root(self, root: Floats, weights: Floats, strength: float) -> Floats:
        """An M step for the covariance root root', shrunk to the identity's shape as if by so many curves."""
        scatter = self.gradients.T * weights @ self.gradients
        return rescaled(
            root, scatter, np.tensordot(weights, self.informations, 1), np.eye(len(root)), strength
        )


def _best_informed(prior: Prior, summary: Summary, most: int) -> tuple[Latent, Floats]:
    """What the curves say along the directions of ξ that they show best; and those directions, as columns."""
    n_curves = summary.n_curves
    total = sum(
        posterior.informations.sum(axis=0) for _, posterior in prior.posteriors(summary, with_scores=True)
    )
    precisions, vectors = np.linalg.eigh(total / n_curves)
    n_shown = int(np.count_nonzero(n_curves * (1 - 1 / precisions) ** 2 > _SHOWN))
    directions = vectors[:, ::-1][:, : min(max(n_shown, 1), most)]
    count = directions.shape[1]

    gradients = np.empty((n_curves, count))
    informations = np.empty((n_curves, count, count))
    for rows, posterior in prior.posteriors(summary, with_scores=True):
        gradients[rows] = posterior.scores @ directions
        informations[rows] = np.eye(count) - directions.T @ np.linalg.solve(
            posterior.informations, directions[None]
        )
    return Latent(gradients, informations), directions


def _among_components(model: Model, directions: Floats) -> Floats:
    """Express directions of ξ in the standardised scores of the components, which nearly span the prior."""
    overlap = model.design.times_gram(model.components.loadings.T) @ model.prior.loadings
    return _unit_rows(overlap) @ directions


def _unit_rows(matrix: Floats) -> Floats:
    """The nearest matrix whose rows are orthonormal; or whose columns are, if those are fewer."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)


def outside(directions: Floats) -> Floats:
    """A root of the covariance that standard normals have apart from these directions."""
    values, vectors = np.linalg.eigh(np.eye(len(directions)) - directions @ directions.T)
    return np.asarray(vectors * np.sqrt(values.clip(0)))[:, values > ROUNDING]


def join_sparse(channels: dict[Any, Reading], scales: Floats | None, options: Options) -> Estimated:
    """The joint model, from the one that each channel has alone, with all its components."""
    readings = list(channels.values())
    models = [_alone(label, reading, options) for label, reading in channels.items()]
    weights = _sample_of_curves([reading.summary for reading in readings])
    rows = np.flatnonzero(weights)
    most = int(np.clip(_JOINT_DIRECTIONS // len(models), *_OWN_DIRECTIONS))
    shown = [
        _best_informed(
            model.prior, summarise(some_rows(reading.curves, rows), model.design, model.mean_values), most
        )
        for model, reading in zip(models, readings, strict=True)
    ]
    latents, directions = zip(*shown, strict=True)
    by_size = np.argsort(sum((latent.gradients**2).sum(axis=1) for latent in latents))
    roots = _correlate(latents, weights[rows], split_into_folds(by_size, len(rows)))

    def joint_root(loadings: Sequence[Floats], directions: Sequence[Floats]) -> Floats:
        by_line = list(zip(loadings, directions, roots, strict=True))
        shared = np.vstack([L @ along @ root for L, along, root in by_line])
        return np.hstack([shared, scipy.linalg.block_diag(*(L @ outside(along) for L, along, _ in by_line))])

    factors = (
        np.array([line_model.components.values.sum() ** -0.5 for line_model in models])
        if scales is None
        else scales
    )
    deviations = [
        np.diag(factor * np.sqrt(line_model.components.values))
        for factor, line_model in zip(factors, models, strict=True)
    ]
    of_scores = joint_root(deviations, list(map(_among_components, models, directions)))
    components = joint_components(of_scores.T, len(of_scores), list(map(_block, models, factors)), options)

    loadings = joint_root(
        [line_model.prior.loadings / np.sqrt(line_model.prior.noise) for line_model in models], directions
    )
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
    lone_coefficients = alone.components.coefficients
    return ChannelBlock(
        len(lone_coefficients),
        lambda piece: piece.T @ lone_coefficients,
        partial(signs_of, design=alone.design),
        factor,
    )


def _sample_of_curves(summaries: Sequence[Summary]) -> Floats:
    """The weight of each curve in the sample."""
    scaled = np.hstack([summary.projections / np.sqrt(summary.total) for summary in summaries])
    counts = np.sum([summary.counts() for summary in summaries], axis=0)
    weights = np.max([summary.present_weights() for summary in summaries], axis=0)
    return sample_of_distinct(scaled, counts, weights, _MOST_CURVES)


def _correlate(latents: Sequence[Latent], weights: Floats, folds: Sequence[Integers]) -> list[Floats]:
    """Each channel's rows of a root of the correlation matrix of ξ, which is shrunk to the identity."""
    ends = np.cumsum([latent.gradients.shape[1] for latent in latents])
    identity = np.eye(ends[-1])
    joint = Latent(
        np.hstack([latent.gradients for latent in latents]), np.zeros((len(weights), *identity.shape))
    )
    for latent, start, end in zip(latents, [0, *ends[:-1]], ends, strict=True):
        joint.informations[:, start:end, start:end] = latent.informations

    def refine(root: Floats, rows: Integers, strength: float, n_steps: int) -> Floats:
        for _ in range(n_steps):
            updated = joint[rows].with_covariance(root @ root.T - identity)[0]
            root = np.vstack(
                list(map(_unit_rows, np.split(updated.better_root(root, weights[rows], strength), ends[:-1])))
            )
        return root

    gains = np.zeros(len(STRENGTHS))
    all_rows = np.arange(len(weights))
    for fold in folds:
        root = identity
        for k, strength in enumerate(STRENGTHS):
            root = refine(root, np.delete(all_rows, fold), strength, TUNING_STEPS)
            gains[k] += weights[fold] @ joint[fold].with_covariance(root @ root.T - identity)[1]
    return np.split(refine(identity, all_rows, likely_strength(gains), _FINAL_STEPS), ends[:-1])
