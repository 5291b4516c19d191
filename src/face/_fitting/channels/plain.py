"""FACE with a block-diagonal smoother: each channel has its own λ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg

from ..._inputs.options import Options
from ..._linalg.covariance import Covariance
from ..._linalg.products import crossproduct
from ..._model.channels import ChannelsModel, joint_posteriors
from ..._model.components import Components
from ..._model.model import Model
from ..._model.posterior import NOISE_FLOOR, Prior
from ..._summaries.moments import SecondMoments
from ..._typing import Floats
from ..estimate import Estimate
from ..face import choose_smoothing
from ..noise import paper_noise
from ..prior.spectrum import Part, settled_spectrum, split_covariance
from ..prior.stationary import banded_precision, finer_than_splines
from ..repeats import N_FOLDS, distinct_curves
from .joint import ChannelBlock, joint_components

_ROUNDS = 3  # of filling; each leaves about the missing share of the error
_LOST_COMPONENTS = 8  # of one channel's variance that filling cannot predict
_ERRORS = 2.5  # standard errors


@dataclass(frozen=True)
class _Stacked:
    """Each channel's Ỹ / √I for the same curves, with its space and σ²; and the curves' `dof`."""

    roots: Sequence[Floats]
    parts: Sequence[Part]
    dof: float
    center: bool

    def prior(self) -> Prior:
        """The joint prior, whose noise is 1."""
        parts = self.parts
        covariance = Covariance.of_rows(np.hstack(self.roots))
        moments = SecondMoments(covariance, self.dof, (self.dof + self.center) / self.dof)
        loadings, spectrum, uncertainty = split_covariance(moments, parts, *settled_spectrum(moments, parts))
        ends = np.cumsum([len(part.space.s) for part in parts])[:-1]
        blocks = []
        bands = []
        remainders = []
        pieces = zip(
            parts, np.split(loadings, ends), np.split(spectrum * (1 + uncertainty), ends), strict=True
        )
        for (space, noise, _), own_loadings, variances in pieces:
            blocks.append(space.transform @ own_loadings / np.sqrt(noise))
            bands.append(banded_precision(space, variances, noise))
            remainders.append(finer_than_splines(space, bands[-1]))
        return Prior(np.vstack(blocks), 1.0, np.vstack(bands), np.concatenate(remainders))


def join_plain_channels(
    channels: Sequence[Estimate], scales: Floats | None, options: Options
) -> ChannelsModel:
    """The joint model. Without `scales`, each channel is given a smoothed variance of 1."""
    weights = np.max([channel.summary.present_weights() for channel in channels], axis=0)
    parts = [_part(channel, weights) for channel in channels]
    stacked, offsets = _stack_channels(channels, parts, weights, options)
    smoothings = [choose_smoothing(channel.moments, options) for channel in channels]

    ends = np.cumsum([len(part.space.s) for part in parts])
    joint = np.empty((len(weights), ends[-1]))
    blocks = []
    lost = []
    for k, (channel, root, end) in enumerate(zip(channels, stacked.roots, ends, strict=True)):
        space = parts[k].space
        shrinkage = space.shrinkage(smoothings[k])
        smoothed = space.metric.rows(root, shrinkage)
        rest = space.metric.rows(_unpredicted(channel, root, stacked.dof + 1), shrinkage)
        factor = (np.vdot(smoothed, smoothed) + np.vdot(rest, rest)) ** -0.5 if scales is None else scales[k]
        np.multiply(smoothed, factor, out=joint[:, end - root.shape[1] : end])
        lost.append(factor * rest)
        blocks.append(ChannelBlock(root.shape[1], space.coefficients_of, space.signs, float(factor)))
    if any(map(len, lost)):
        joint = np.vstack([joint, scipy.linalg.block_diag(*lost)])

    most = sum(len(part.space.weights) for part in parts)
    components = joint_components(joint, most, blocks, options, remember=len(parts) > 1)
    models = list(map(_model, channels, parts, components, smoothings, offsets))
    return ChannelsModel(
        models, np.array([block.factor for block in blocks]), range(len(models)), stacked.prior
    )


def _part(channel: Estimate, weights: Floats) -> Part:
    moments = channel.moments
    noise = max(channel.noise, NOISE_FLOOR * float(moments.variances.sum()))
    observed = weights @ channel.summary.counts() / weights.sum() / moments.space.n_points
    return Part(moments.space, noise, float(observed))


def _stack_channels(
    channels: Sequence[Estimate], parts: list[Part], weights: Floats, options: Options
) -> tuple[_Stacked, Sequence[Floats | None]]:
    """The coordinates of all channels; and how far filling their gaps has moved the mean of each."""
    if any(channel.summary.gaps is not None for channel in channels):
        X, merged = _completed(channels, parts, weights, options)
        return _stack(X, parts, merged, options.center)
    root_shares = np.sqrt(weights / weights.sum())[:, None]
    roots = [channel.moments.covariance.rows(partial(_rows_of, channel, root_shares)) for channel in channels]
    return _Stacked(roots, parts, channels[0].moments.dof, options.center), [None] * len(parts)


def _rows_of(channel: Estimate, root_shares: Floats) -> Floats:
    rows = channel.completed_coordinates()
    rows *= root_shares
    return rows


def _stack(
    X: list[Floats], parts: list[Part], weights: Floats, center: bool
) -> tuple[_Stacked, list[Floats]]:
    """Each channel's coordinates about their mean, and those means."""
    shares = weights / weights.sum()
    means = [shares @ x * center for x in X]
    roots = [(x - mean) * np.sqrt(shares)[:, None] for x, mean in zip(X, means, strict=True)]
    size = min(int(np.count_nonzero(weights)), float(weights.sum()))
    return _Stacked(roots, parts, max(size - center, 1), center), means


def _model(
    channel: Estimate, part: Part, components: Components, smoothing: float, offset: Floats | None
) -> Model:
    """One channel's. The joint prior stands in for its own, which has only σ²."""
    space = part.space
    mean = channel.mean
    if offset is not None:
        moved = mean.coefficients + space.transform @ (offset * space.shrinkage(smoothing))
        mean = replace(mean, coefficients=moved)
    only_noise = Prior(np.zeros((len(mean.coefficients), 0)), part.noise)
    own = replace(channel, mean=mean, prior_source=only_noise)
    return own.model(components, paper_noise(channel.moments, smoothing), smoothing)


def _unpredicted(channel: Estimate, root: Floats, n_curves: float) -> Floats:
    """Rows for the variance that a channel has, but its filled curves lack."""
    if channel.summary.gaps is None:
        return root[:0]
    moments = channel.moments
    values, vectors = np.linalg.eigh(moments.covariance.matrix - crossproduct(root))
    # The two are also of different curves, where some lack the channel, and so differ by chance.
    own = np.einsum("ak,ak->k", vectors, moments.covariance.matrix @ vectors)
    by_chance = _ERRORS * own * np.sqrt(2 * max(1 / (moments.dof + 1) - 1 / n_curves, 0))
    rows = (vectors * np.sqrt(np.where(values > np.abs(by_chance), values, 0))).T
    return np.asarray(rows[-_LOST_COMPONENTS:])


def _completed(
    channels: Sequence[Estimate], parts: list[Part], weights: Floats, options: Options
) -> tuple[list[Floats], Floats]:
    """Each channel's coordinates with the gaps filled, and the weights of `distinct_curves`.

    They are filled first from the channel's own points, and then from all channels. As for one channel, each
    fold of curves is filled under a prior that comes from the others.
    """
    transforms = [part.space.transform for part in parts]
    deviations = np.sqrt([part.noise for part in parts])
    summaries = [channel.summary for channel in channels]
    X = [channel.completed_coordinates() for channel in channels]
    scaled = np.hstack([own.projections / unit for own, unit in zip(summaries, deviations, strict=True)])
    rows, merged = distinct_curves(
        scaled, np.sum([summary.counts() for summary in summaries], axis=0), weights
    )
    if len(rows) < 2 * N_FOLDS:
        return X, merged
    sizes = np.einsum("ia,ia->i", scaled, scaled)
    # Repeats have the size of the curve that stands for them, and so join its fold.
    fold_of = np.searchsorted((sizes[rows][1:] + sizes[rows][:-1]) / 2, sizes) % N_FOLDS
    for _ in range(_ROUNDS):
        for fold in range(N_FOLDS):
            others = rows[fold_of[rows] != fold]
            stacked, means = _stack([x[others] for x in X], parts, merged[others], options.center)
            mean = np.concatenate([A @ own for A, own in zip(transforms, means, strict=True)])
            members = np.flatnonzero(fold_of == fold)
            for own, found in joint_posteriors(stacked.prior(), summaries, deviations, members, mean):
                for x, posterior, A in zip(X, found, transforms, strict=True):
                    x[own] = posterior.filled @ A
    return X, merged
