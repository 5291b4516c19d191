"""FACE with a block-diagonal smoother: each channel is estimated alone, and one eigenproblem joins them.

Compare Happ and Greven (2018), Journal of the American Statistical Association 113, 649-659.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .._inputs.options import Options
from .._linalg.products import crossproduct
from .._model.channels import ChannelsModel, Stacked, joint_posteriors
from .._model.components import Components
from .._model.model import Model
from .._model.posterior import NOISE_FLOOR, Prior
from .._model.prior import Part
from .._summaries.moments import Moments
from .._summaries.summary import Summary
from .._typing import Floats
from .repeats import distinct_curves
from .smoothing import choose_smoothing, count_components, from_metric, pairs_of_root

_N_FOLDS = 4
_ROUNDS = 3  # of filling; each leaves about the missing share of the error
MOST_DROPPED = 16  # components that the scores allow for, beyond those that are kept
_LOST_COMPONENTS = 8  # of one channel's variance that filling cannot predict
_ERRORS = 2.5  # standard errors


@dataclass(frozen=True)
class Channel:
    """What `estimate` gives for one channel; `moments` is None if its curves do not vary."""

    model: Model
    moments: Moments | None
    summary: Summary


def join_channels(channels: Sequence[Channel], scales: Floats | None, options: Options) -> ChannelsModel:
    """The joint model. Without `scales`, each channel is given a smoothed variance of 1."""
    places = [k for k, channel in enumerate(channels) if channel.moments is not None]
    live = [channels[k] for k in places]
    weights = np.max([channel.summary.present_weights() for channel in live], axis=0)
    parts = [_part(channel, weights) for channel in live]
    stacked, offsets = _stack_channels(live, parts, weights, options)

    models = [channel.model for channel in channels]
    factors = np.ones(len(channels)) if scales is None else scales
    ends = np.cumsum([len(part.space.s) for part in parts])
    joint = np.empty((len(weights), ends[-1]))
    lost = []
    for k, part, root, offset, end in zip(places, parts, stacked.roots, offsets, ends, strict=True):
        models[k], smoother = _smoothed(channels[k], part, offset, options)
        block = _apply(root, smoother, part.space.metric)
        rest = _apply(_unpredicted(channels[k], root, stacked.dof + 1), smoother, part.space.metric)
        if scales is None:
            factors[k] = 1 / np.sqrt(np.vdot(block, block) + np.vdot(rest, rest))
        np.multiply(block, factors[k], out=joint[:, end - root.shape[1] : end])
        lost.append(factors[k] * rest)
    if any(map(len, lost)):
        joint = np.vstack([joint, scipy.linalg.block_diag(*lost)])

    values, vectors, total, count = _joint_pairs(
        joint, sum(len(part.space.weights) for part in parts), options
    )
    pieces = np.split(vectors, ends[:-1])
    coefficients = [from_metric(part.space, piece) for part, piece in zip(parts, pieces, strict=True)]
    signs = _signs(parts, pieces, coefficients)
    by_channel = dict(zip(places, coefficients, strict=True))
    for k, model in enumerate(models):
        rows = by_channel.get(k, np.zeros((len(values), model.design.basis.size)))
        every = Components(values, rows * (signs / factors[k]), total)
        models[k] = replace(model, components=every.first(count, len(parts) > 1))
    return ChannelsModel(models, factors, places, stacked)


def _moments(channel: Channel) -> Moments:
    assert channel.moments is not None
    return channel.moments


def _part(channel: Channel, weights: Floats) -> Part:
    moments = _moments(channel)
    noise = max(channel.model.noise_variance, NOISE_FLOOR * float(moments.variances.sum()))
    observed = weights @ channel.summary.counts() / weights.sum() / moments.space.n_points
    return Part(moments.space, noise, float(observed))


def _stack_channels(
    channels: list[Channel], parts: list[Part], weights: Floats, options: Options
) -> tuple[Stacked, Sequence[Floats | None]]:
    """The coordinates of all channels; and how far filling their gaps has moved the mean of each."""
    if any(channel.summary.gaps is not None for channel in channels):
        X, merged = _completed(channels, parts, weights, options)
        return _stack(X, parts, merged, options.center)
    roots = []
    for channel, part in zip(channels, parts, strict=True):
        root = _moments(channel).root
        if root is None:
            root = channel.summary.projections @ part.space.transform
            root *= np.sqrt(weights / weights.sum())[:, None]
        roots.append(root)
    return Stacked(roots, parts, _moments(channels[0]).dof, options.center), [None] * len(parts)


def _stack(X: list[Floats], parts: list[Part], weights: Floats, center: bool) -> tuple[Stacked, list[Floats]]:
    """Each channel's coordinates about their mean, and those means."""
    shares = weights / weights.sum()
    means = [shares @ x * center for x in X]
    roots = [(x - mean) * np.sqrt(shares)[:, None] for x, mean in zip(X, means, strict=True)]
    size = min(int(np.count_nonzero(weights)), float(weights.sum()))
    return Stacked(roots, parts, max(size - center, 1), center), means


def _smoothed(channel: Channel, part: Part, offset: Floats | None, options: Options) -> tuple[Model, Floats]:
    """The model with its λ, σ² and mean, and the diagonal of the smoother of its coordinates."""
    moments = _moments(channel)
    smoothing = choose_smoothing(moments, options)
    smoother = part.space.shrinkage(smoothing)
    noise = moments.noise_variance(smoothing)

    mean = channel.model.mean
    if offset is not None:
        mean = replace(mean, coefficients=mean.coefficients + part.space.transform @ _apply(offset, smoother))
    only_noise = Prior(np.zeros((len(mean.coefficients), 0)), part.noise)
    model = replace(
        channel.model,
        mean=mean,
        smoothing=smoothing,
        noise_variance=noise,
        moments=None,
        known_prior=only_noise,
    )
    return model, smoother


def _apply(rows: Floats, smoother: Floats, metric: Floats | float = 1.0) -> Floats:
    """Rows of coordinates, smoothed and then taken to the scale of the quadrature."""
    if not isinstance(metric, float):
        return _apply(rows, smoother) @ metric
    return rows * (smoother * metric)


def _unpredicted(channel: Channel, root: Floats, n_curves: float) -> Floats:
    """Rows for the variance that a channel has, but its filled curves lack."""
    if channel.summary.gaps is None:
        return root[:0]
    moments = _moments(channel)
    values, vectors = np.linalg.eigh(moments.matrix - crossproduct(root))
    # The two are also of different curves, where some lack the channel, and so differ by chance.
    own = np.einsum("ak,ak->k", vectors, moments.times(vectors))
    by_chance = _ERRORS * own * np.sqrt(2 * max(1 / (moments.dof + 1) - 1 / n_curves, 0))
    rows = (vectors * np.sqrt(np.where(values > np.abs(by_chance), values, 0))).T
    return np.asarray(rows[-_LOST_COMPONENTS:])


def _joint_pairs(root: Floats, most: int, options: Options) -> tuple[Floats, Floats, float, int]:
    """Leading eigenpairs, the total, and how many to keep."""
    values, vectors = pairs_of_root(root, most)
    count = count_components(values, options)
    found = min(count + MOST_DROPPED, len(values))
    return values[:found], vectors(found), float(values.sum()), count


def _signs(parts: list[Part], pieces: list[Floats], coefficients: list[Floats]) -> Floats:
    """A component takes its sign from the channel that has most of it, so their order does not matter."""
    largest = np.argmax([np.einsum("ak,ak->k", piece, piece) for piece in pieces], axis=0)
    signs = np.ones((len(largest), 1))
    for k in np.unique(largest):
        signs[largest == k] = parts[k].space.probe.kernel.signs(coefficients[k][largest == k])
    return signs


def _completed(
    channels: list[Channel], parts: list[Part], weights: Floats, options: Options
) -> tuple[list[Floats], Floats]:
    """Each channel's coordinates with the gaps filled, and the weights of `distinct_curves`.

    They are filled first from the channel's own points, and then from all channels. As for one channel, each
    fold of curves is filled under a prior that comes from the others.
    """
    transforms = [part.space.transform for part in parts]
    deviations = np.sqrt([part.noise for part in parts])
    summaries = [channel.summary for channel in channels]
    X = [own.model.prior.filled(own.summary) @ A for own, A in zip(channels, transforms, strict=True)]
    scaled = np.hstack([own.projections / unit for own, unit in zip(summaries, deviations, strict=True)])
    rows, merged = distinct_curves(
        scaled, np.sum([summary.counts() for summary in summaries], axis=0), weights
    )
    if len(rows) < 2 * _N_FOLDS:
        return X, merged
    sizes = np.einsum("ia,ia->i", scaled, scaled)
    # Repeats have the size of the curve that stands for them, and so join its fold.
    fold_of = np.searchsorted((sizes[rows][1:] + sizes[rows][:-1]) / 2, sizes) % _N_FOLDS
    for _ in range(_ROUNDS):
        for fold in range(_N_FOLDS):
            others = rows[fold_of[rows] != fold]
            stacked, means = _stack([x[others] for x in X], parts, merged[others], options.center)
            mean = np.concatenate([A @ own for A, own in zip(transforms, means, strict=True)])
            members = np.flatnonzero(fold_of == fold)
            for own, found in joint_posteriors(stacked.prior(), summaries, deviations, members, mean):
                for x, posterior, A in zip(X, found, transforms, strict=True):
                    x[own] = posterior.filled @ A
    return X, merged
