"""The adaptive fit of channels: each finds its own components, and one eigenproblem joins their scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._errors import warn
from ..._inputs.options import Options
from ..._linalg.covariance import Rooted
from ..._linalg.decompose import decompose, symmetric_power
from ..._linalg.products import gram
from ..._model.channels import ChannelsModel
from ..._model.components import Components
from ..._model.imputation import Fill
from ..._model.posterior import Prior
from ..._runtime.tasks import in_parallel
from ..._summaries.completed import some_rows
from ..._typing import Floats, Integers
from ..adaptive.gaps import NO_LOOP, Loop, complete, first_fill, for_filling
from ..adaptive.model import Splines
from ..adaptive.rest import process_of_root
from ..adaptive.sample import Sample
from ..adaptive.signal import find_signal
from ..rank import REFITTED, count_on_grid, noise_limits
from .joint import MOST_DROPPED, ChannelBlock, end_to_end, joint_coefficients, split_vectors


@dataclass(frozen=True)
class _Part:
    """One channel's signal, as each curve's `scores` on `functions` that are orthonormal.

    The rows of `noise` have the covariance of the scores' noise.
    """

    splines: Splines
    functions: Floats
    scores: Floats
    noise: Floats

    def coefficients_of(self, combinations: Floats) -> Floats:
        """Those of the splines (rows) that each column makes of the functions."""
        return self.splines.fitter.coefficients(combinations.T @ self.functions)


def join_adaptive_channels(
    samples: Sequence[Sample], scales: Floats | None, options: Options
) -> ChannelsModel:
    """The joint model. Without `scales`, each channel's signal is given a variance of 1."""

    def parts_of(whole: Sequence[Sample], options: Options) -> list[_Part]:
        in_memory = all(isinstance(sample.Y, np.ndarray) for sample in whole)  # a file may not allow threads
        work = in_memory * sum(int(np.prod(sample.Y.shape)) for sample in whole)
        return list(in_parallel([partial(_part, sample, options) for sample in whole], work))

    def m_step(others: Sequence[Sample]) -> ChannelsModel:
        filling = for_filling(options)
        return _join(parts_of(others, filling), scales, filling, NO_LOOP)

    def e_step(joint: ChannelsModel, rows: Integers) -> list[Fill]:
        return joint.fill(
            [some_rows(sample.Y, rows) for sample in samples], with_variances=True, with_noise=False
        )

    starts = [first_fill(sample, options) for sample in samples]
    whole, loop = complete(samples, starts, m_step, e_step, options)
    parts = parts_of(whole, options)
    joint = _join(parts, scales, options, loop)
    n_kept = len(joint.models[0].components.values)
    doubts = (part.splines.doubt_about_noise(n_kept, options) for part in parts)
    if doubt := next(filter(None, doubts), None):
        warn(doubt)
    return joint


def _part(sample: Sample, options: Options) -> _Part:
    signal = find_signal(sample, options, find_all=True)
    splines = Splines.suited_to(sample, signal)
    functions, scores = splines.span(signal.root)
    # The scores are kept, but are given the covariance of the signal alone.
    root = signal.root * splines.design.point_weights @ functions.T
    gain = symmetric_power(gram(scores.T, sample.weights), -0.5) @ symmetric_power(root.T @ root, 0.5)
    inner = gram(functions, sample.quadrature)
    gain = gain @ symmetric_power(inner, 0.5)
    return _Part(splines, symmetric_power(inner, -0.5) @ functions, scores @ gain, splines.level**0.5 * gain)


def _join(parts: Sequence[_Part], scales: Floats | None, options: Options, loop: Loop) -> ChannelsModel:
    """The components come from those that stand above the noise, unless their number is given."""
    weights = np.max([part.splines.sample.summary.present_weights() for part in parts], axis=0)
    weights /= weights.sum()
    means = [options.center * weights @ part.scores for part in parts]  # filled curves move them
    roots = [
        (part.scores - mean) * np.sqrt(weights)[:, None] for part, mean in zip(parts, means, strict=True)
    ]
    factors = np.array([1 / np.linalg.norm(root) for root in roots]) if scales is None else scales
    blocks = [
        ChannelBlock(len(part.functions), part.coefficients_of, part.splines.signs, factor)
        for part, factor in zip(parts, factors, strict=True)
    ]
    joint = np.hstack([factor * root for factor, root in zip(factors, roots, strict=True)])
    pairs = decompose(Rooted(joint), joint.shape[1])
    values, vectors = pairs.values, pairs.vectors(len(pairs.values))

    # The noise in each channel's scores is its own, and so gives joint components that are not there.
    distinct = np.max([part.splines.sample.weights for part in parts], axis=0)
    distinct /= distinct.sum()
    each = zip(factors, parts, split_vectors(vectors, blocks), strict=True)
    noise = sum(factor**2 * ((part.noise @ piece) ** 2).sum(axis=0) for factor, part, piece in each)
    clear = values > REFITTED * noise_limits(distinct, np.ones(joint.shape[1]), 1) * noise
    clear[0] = True
    found = np.flatnonzero(clear | (options.n_components is not None))
    each_coefficients = joint_coefficients(vectors, blocks)
    count = _count(values[found], [own[found] for own in each_coefficients], parts, factors, options)
    # The prior has as many as leave half of the degrees of freedom, and the others go into its rest.
    n_curves = 1 / float(distinct @ distinct)
    leading, trailing = np.split(np.flatnonzero(clear), [max(int(n_curves / 2), 1)])

    models = []
    priors = []
    for part, offset, coefficients in zip(parts, means, each_coefficients, strict=True):
        splines = part.splines
        root = coefficients * np.sqrt(values)[:, None]
        rest = splines.rest() + process_of_root(splines.design.expand(root[trailing]))
        priors.append(splines.prior_of_all(root[leading].T / splines.level**0.5, rest))

        every = Components(values[found], coefficients[found], float(values[found].sum()))
        components = every.first(count + MOST_DROPPED, False).first(count, True)
        mean = splines.mean()
        mean = replace(mean, coefficients=mean.coefficients + part.coefficients_of(offset[:, None])[0])
        models.append(splines.model(components, Prior(root[:0].T, splines.level), loop, mean))
    prior = end_to_end(np.vstack([own.loadings for own in priors]), priors, models[0].design.width)
    return ChannelsModel(models, factors, range(len(models)), prior)


def _count(
    values: Floats, coefficients: Sequence[Floats], parts: Sequence[_Part], factors: Floats, options: Options
) -> int:
    """How many joint components to keep. A channel's sum over its points has the weight of its integral."""
    quadratures = [part.splines.sample.quadrature for part in parts]
    spacings = [own.sum() / np.count_nonzero(own) for own in quadratures]

    def end_to_end_functions() -> Floats:
        each = zip(parts, coefficients, factors * np.sqrt(spacings), strict=True)
        return np.hstack([factor * part.splines.design.expand(own) for part, own, factor in each])

    relative = np.concatenate([own / spacing for own, spacing in zip(quadratures, spacings, strict=True)])
    return count_on_grid(values, end_to_end_functions, relative, options)
