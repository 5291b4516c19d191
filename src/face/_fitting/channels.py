"""FACE with a block-diagonal smoother: each channel is estimated alone, and one eigenproblem joins them.

Compare Happ and Greven (2018), Journal of the American Statistical Association 113, 649-659.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .._inputs.options import Options
from .._kernels.bspline import orient
from .._kernels.linalg import crossproduct
from .._model.channels import ChannelsModel, Stacked, joint_posteriors
from .._model.components import Components
from .._model.model import Model
from .._model.posterior import NOISE_FLOOR, Prior
from .._model.prior import Part
from .._summaries.moments import Moments, SecondMoments
from .._summaries.summary import Summary
from .._typing import Floats
from .adaptive.components import find_signal
from .repeats import distinct_curves
from .smoothing import choose_smoothing, count_components, from_metric, pairs_of_root

_N_FOLDS = 4
_ROUNDS = 3  # of filling; each leaves about the missing share of the error
_LOST_COMPONENTS = 8  # of one channel's variance that filling cannot predict
_ERRORS = 2.5  # standard errors
_ABOVE_NOISE = 1.5  # times the Marchenko-Pastur edge


@dataclass(frozen=True)
class Channel:
    """What `estimate` gives for one channel; `moments` is None if its curves do not vary."""

    model: Model
    moments: Moments | None
    summary: Summary


def join_channels(channels: Sequence[Channel], scales: Floats | None, options: Options) -> ChannelsModel:
    """The joint model. Without `scales`, each channel is given a smoothed variance of 1."""
    live = [k for k, channel in enumerate(channels) if channel.moments is not None]
    moments = [channel.moments for channel in channels if channel.moments is not None]
    summaries = [channels[k].summary for k in live]
    noises = [
        max(channels[k].model.noise_variance, NOISE_FLOOR * float(own.variances.sum()))
        for k, own in zip(live, moments, strict=True)
    ]
    weights = np.max([summary.present_weights() for summary in summaries], axis=0)
    parts = [
        Part(own.space, noise, float(weights @ summary.counts() / weights.sum() / own.space.n_points))
        for own, noise, summary in zip(moments, noises, summaries, strict=True)
    ]
    has_gaps = any(summary.gaps is not None for summary in summaries)
    if has_gaps:
        X = _completed([channels[k].model for k in live], parts, summaries, weights, options)
    else:
        X = [
            summary.projections @ own.space.transform for summary, own in zip(summaries, moments, strict=True)
        ]
    offsets = [np.average(x, axis=0, weights=weights) * options.center for x in X]
    roots = [
        (x - offset) * np.sqrt(weights / weights.sum())[:, None] for x, offset in zip(X, offsets, strict=True)
    ]

    size = min(int(np.count_nonzero(weights)), float(weights.sum()))
    dof = size - options.center if has_gaps else moments[0].dof
    models = [channel.model for channel in channels]
    factors = np.ones(len(channels)) if scales is None else scales
    blocks, lost = [], []
    for k, own, root, offset, noise in zip(live, moments, roots, offsets, noises, strict=True):
        models[k], smoother = _smoothed(models[k], own, options)
        unpredicted = _unpredicted(own, root, dof + 1) if channels[k].summary.gaps is not None else root[:0]
        block, rest = (np.dot(_apply(smoother, rows), own.space.metric) for rows in (root, unpredicted))
        if scales is None:
            factors[k] = 1 / np.sqrt(np.vdot(block, block) + np.vdot(rest, rest))
        blocks.append(factors[k] * block)
        lost.append(factors[k] * rest)
        # The curves that lack a channel move its mean too, once they are filled.
        shift = own.space.transform @ _apply(smoother, offset[None])[0] * has_gaps
        mean = replace(models[k].mean, coefficients=models[k].mean.coefficients + shift)
        models[k] = replace(
            models[k], mean=mean, moments=None, known_prior=Prior(np.zeros((len(shift), 0)), noise)
        )

    values, pieces, total = _joint_pairs(
        blocks, lost, moments, [factors[k] ** 2 * n for k, n in zip(live, noises, strict=True)], options
    )
    coefficients = [
        from_metric(own.space, part) / factors[k] for k, own, part in zip(live, moments, pieces, strict=True)
    ]
    signs = _signs(moments, pieces, coefficients)
    by_channel = dict(zip(live, coefficients, strict=True))
    for k, model in enumerate(models):
        own_rows = signs[:, None] * by_channel.get(k, np.zeros((len(values), model.design.basis.size)))
        models[k] = replace(model, components=Components(values, own_rows, total))
    return ChannelsModel(models, factors, live, _stack(roots, parts, dof, options.center))


def _smoothed(model: Model, moments: Moments, options: Options) -> tuple[Model, Floats]:
    """The model with its λ and σ², and the smoother of its coordinates: a diagonal, or a matrix."""
    if not options.adaptive:
        smoothing = choose_smoothing(moments, options)
        model = replace(model, smoothing=smoothing, noise_variance=moments.noise_variance(smoothing))
        return model, moments.space.shrinkage(smoothing)
    # This smoother keeps the scores of the channel's own components, and gives them the signal's covariance.
    signal = find_signal(moments, model.noise_variance, options)
    axes = np.linalg.qr(signal.root.T)[0]
    gain = _power(axes.T @ moments.times(axes), -0.5) @ _power(crossproduct(signal.root @ axes), 0.5)
    model = replace(model, smoothing=float(np.median(signal.smoothing)), noise_variance=signal.noise)
    return model, axes @ gain @ axes.T


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, 1e-15 * values[-1]) ** exponent @ vectors.T)


def _apply(smoother: Floats, rows: Floats) -> Floats:
    return rows * smoother if smoother.ndim == 1 else rows @ smoother


def _unpredicted(moments: Moments, root: Floats, n_curves: float) -> Floats:
    """Rows for the variance that a channel has, but its filled curves lack."""
    values, vectors = np.linalg.eigh(moments.matrix - crossproduct(root))
    # The two are also of different curves, where some lack the channel, and so differ by chance.
    own = np.einsum("ak,ak->k", vectors, moments.times(vectors))
    by_chance = _ERRORS * own * np.sqrt(2 * max(1 / (moments.dof + 1) - 1 / n_curves, 0))
    return np.asarray(
        (vectors * np.sqrt(np.where(values > np.abs(by_chance), values, 0))).T[-_LOST_COMPONENTS:]
    )


def _joint_pairs(
    blocks: list[Floats], lost: list[Floats], moments: list[Moments], noises: list[float], options: Options
) -> tuple[Floats, list[Floats], float]:
    """The eigenvalues, each channel's part of the vectors, and the total. `noises` are scaled."""
    ends = np.cumsum([block.shape[1] for block in blocks])[:-1]
    root = np.hstack(blocks)
    if any(map(len, lost)):
        root = np.vstack([root, scipy.linalg.block_diag(*lost)])
    most = sum(len(own.space.weights) for own in moments)
    if not options.adaptive or options.n_components is not None:
        values, vectors, total = pairs_of_root(root, options, most)
        return values, np.split(vectors, ends), total

    # The noise in each channel's scores is its own, and so gives joint components that are not there.
    values, vectors, _ = pairs_of_root(root, Options(pve=1), most)
    floors = sum(
        noise * (np.dot(own.space.metric, part) ** 2).sum(axis=0)
        for own, noise, part in zip(moments, noises, np.split(vectors, ends), strict=True)
    )
    clear = values > _ABOVE_NOISE * (1 + np.sqrt(len(values) / moments[0].dof)) ** 2 * floors
    clear[0] = True
    count = count_components(values[clear], options)
    return values[clear][:count], np.split(vectors[:, clear][:, :count], ends), float(values[clear].sum())


def _signs(moments: list[Moments], parts: list[Floats], coefficients: list[Floats]) -> Floats:
    """A component takes its sign from the channel that has most of it, so their order does not matter."""
    largest = np.argmax([np.einsum("ak,ak->k", part, part) for part in parts], axis=0)
    signs = np.ones((len(largest), 1))
    for k in np.unique(largest):
        own = np.ones((np.count_nonzero(largest == k), 1))
        orient(moments[k].space.probe.expand(coefficients[k][largest == k]), own)
        signs[largest == k] = own
    return signs.ravel()


def _stack(roots: list[Floats], parts: list[Part], dof: float, center: bool) -> Stacked:
    root = np.hstack(roots)
    variances = np.einsum("ia,ia->a", root, root)
    few = len(root) < len(variances)
    dof = max(dof, 1)
    joint = SecondMoments(
        variances, dof, (dof + center) / dof, root if few else None, None if few else crossproduct(root)
    )
    return Stacked(joint, parts)


def _completed(
    models: list[Model],
    parts: list[Part],
    summaries: list[Summary],
    weights: Floats,
    options: Options,
) -> list[Floats]:
    """Each channel's coordinates with the gaps filled: first from its own points, and then from all channels.

    As for one channel, each fold of curves is filled under a prior that comes from the others.
    """
    transforms = [part.space.transform for part in parts]
    noises = [part.noise for part in parts]
    X = [
        model.prior.filled(summary) @ A
        for model, summary, A in zip(models, summaries, transforms, strict=True)
    ]
    scaled = np.hstack(
        [summary.projections / np.sqrt(noise) for summary, noise in zip(summaries, noises, strict=True)]
    )
    rows, merged = distinct_curves(
        scaled, np.sum([summary.counts() for summary in summaries], axis=0), weights
    )
    if len(rows) < 2 * _N_FOLDS:
        return X
    sizes = np.einsum("ia,ia->i", scaled, scaled)
    # Repeats have the size of the curve that stands for them, and so join its fold.
    fold_of = np.searchsorted((sizes[rows][1:] + sizes[rows][:-1]) / 2, sizes) % _N_FOLDS
    for _ in range(_ROUNDS):
        for fold in range(_N_FOLDS):
            others = rows[fold_of[rows] != fold]
            shares = merged[others] / merged[others].sum()
            means = [shares @ x[others] * options.center for x in X]
            roots = [(x[others] - mean) * np.sqrt(shares)[:, None] for x, mean in zip(X, means, strict=True)]
            stacked = _stack(
                roots,
                parts,
                min(len(others), merged[others].sum()) - options.center,
                options.center,
            )
            mean = np.concatenate([A @ own for A, own in zip(transforms, means, strict=True)])
            for own, found in joint_posteriors(
                stacked.prior(), summaries, np.sqrt(noises), np.flatnonzero(fold_of == fold), mean
            ):
                for x, posterior, A in zip(X, found, transforms, strict=True):
                    x[own] = posterior.filled @ A
    return X
