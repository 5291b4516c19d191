"""The adaptive fit of channels: each finds its own components, and one eigenproblem joins their scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._inputs.options import Options
from ..._kernels.edge import profile
from ..._kernels.eigen import falling_pairs
from ..._linalg.products import gram
from ..._model.channels import ChannelsModel, end_to_end
from ..._model.components import Components
from ..._model.imputation import Fill
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._runtime.tasks import in_parallel
from ..._summaries.completed import some_rows
from ..._typing import Floats, Integers
from ..channels import MOST_DROPPED
from ..smoothing import count_components, pairs_of_root
from .gaps import complete, first_fill
from .model import Splines
from .plan import for_filling
from .rank import REFITTED, edge
from .rest import Rest
from .signal import find_signal
from .start import Sample


@dataclass(frozen=True)
class _Part:
    """One channel's signal, as each curve's `scores` on `functions` that are orthonormal.

    The rows of `noise` have the covariance of the scores' noise.
    """

    splines: Splines
    functions: Floats
    scores: Floats
    noise: Floats


def join_adaptively(
    samples: Sequence[Sample], flat: Mapping[int, Model], scales: Floats | None, options: Options
) -> ChannelsModel:
    """The joint model, given those of the channels that do not vary."""
    live = [k for k in range(len(samples)) if k not in flat]

    def fit(whole: Sequence[Sample], options: Options) -> ChannelsModel:
        in_memory = all(isinstance(sample.Y, np.ndarray) for sample in whole)  # a file may not allow threads
        work = in_memory * sum(int(np.prod(sample.Y.shape)) for sample in whole)
        parts = list(in_parallel([partial(_part, sample, options) for sample in whole], work))
        weights = np.max([sample.summary.present_weights() for sample in whole], axis=0)
        return _join(dict(zip(live, parts, strict=True)), flat, weights / weights.sum(), scales, options)

    def e_step(joint: ChannelsModel, rows: Integers) -> list[Fill]:
        fills = joint.fill([some_rows(sample.Y, rows) for sample in samples], with_variances=True)
        return [fills[k] for k in live]

    starts = [first_fill(samples[k], options) for k in live]
    m_step = partial(fit, options=for_filling(options))
    whole, n_iter, converged = complete([samples[k] for k in live], starts, m_step, e_step, options)
    joint = fit(whole, options)
    count = count_components(joint.models[0].components.values, options)
    models = [
        replace(
            model,
            components=model.components.first(count + MOST_DROPPED, False).first(count, True),
            n_iter=n_iter,
            converged=converged,
        )
        for model in joint.models
    ]
    return replace(joint, models=models)


def _part(sample: Sample, options: Options) -> _Part:
    signal = find_signal(sample, options, find_all=True)
    splines = Splines.suited_to(sample, signal)
    functions, scores = splines.span(signal.loadings.root)
    # The scores are kept, but are given the covariance of the signal alone.
    root = signal.loadings.root * splines.design.point_weights @ functions.T
    gain = _power(gram(scores.T, sample.weights), -0.5) @ _power(root.T @ root, 0.5)
    inner = gram(functions, sample.quadrature)
    gain = gain @ _power(inner, 0.5)
    return _Part(splines, _power(inner, -0.5) @ functions, scores @ gain, splines.level**0.5 * gain)


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = falling_pairs(matrix)
    return np.asarray(vectors.T * np.maximum(values, 1e-15 * values[0]) ** exponent @ vectors)


def _join(
    parts: Mapping[int, _Part],
    flat: Mapping[int, Model],
    weights: Floats,
    scales: Floats | None,
    options: Options,
) -> ChannelsModel:
    """With all the joint components that stand above the noise, or that may be asked for."""
    factors = np.ones(len(parts) + len(flat)) if scales is None else scales
    means = {k: options.center * weights @ part.scores for k, part in parts.items()}  # moved by filled curves
    roots = {k: (part.scores - means[k]) * np.sqrt(weights)[:, None] for k, part in parts.items()}
    if scales is None:
        factors[list(parts)] = [1 / np.linalg.norm(root) for root in roots.values()]
    joint = np.hstack([factors[k] * root for k, root in roots.items()])
    values, vectors = pairs_of_root(joint, joint.shape[1])
    ends = np.cumsum([root.shape[1] for root in roots.values()])[:-1]
    pieces = dict(zip(parts, np.split(vectors(len(values)), ends), strict=True))

    # The noise in each channel's scores is its own, and so gives joint components that are not there.
    distinct = np.max([part.splines.sample.weights for part in parts.values()], axis=0)
    curves = profile(distinct / distinct.sum())
    noise = sum(factors[k] ** 2 * ((part.noise @ pieces[k]) ** 2).sum(axis=0) for k, part in parts.items())
    clear = values > REFITTED * edge(curves, len(values)) * noise
    clear[0] = True
    kept = np.flatnonzero(clear | (options.n_components is not None))
    # The prior has as many as leave half of the degrees of freedom, and the others go into its rest.
    n_curves = curves[0] ** 2 / curves[1]
    leading, trailing = np.split(np.flatnonzero(clear), [max(int(n_curves / 2), 1)])

    coefficients = {
        k: part.splines.fitter.coefficients(pieces[k].T @ part.functions) for k, part in parts.items()
    }
    largest = np.argmax([(piece**2).sum(axis=0) for piece in pieces.values()], axis=0)
    signs = np.ones((len(values), 1))  # from the channel that has most of a component, whatever their order
    for place, (k, part) in enumerate(parts.items()):
        signs[largest == place] = part.splines.signs(coefficients[k][largest == place])

    total = float(values[kept].sum())
    models = {
        k: replace(
            model, components=Components(values[kept], np.zeros((len(kept), model.design.basis.size)), total)
        )
        for k, model in flat.items()
    }
    priors = []
    for k, part in parts.items():
        splines = part.splines
        own = coefficients[k] * (signs / factors[k])
        root = own * np.sqrt(values)[:, None]
        rest = splines.signal.rest + Rest.of_root(splines.design.expand(root[trailing]))
        priors.append(splines.prior_of_all(root[leading].T / splines.level**0.5, rest))
        model = splines.model(Components(values[kept], own[kept], total), Prior(own[:0].T, splines.level))
        moved = model.mean.coefficients + splines.fitter.coefficients(means[k][None] @ part.functions)[0]
        models[k] = replace(model, mean=replace(model.mean, coefficients=moved))
    prior = end_to_end(np.vstack([own.loadings for own in priors]), priors, models[0].design.width)
    return ChannelsModel([models[k] for k in sorted(models)], factors, list(parts), None, prior)
