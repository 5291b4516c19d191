"""Joint principal components of several channels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import warn
from .._fitting.adaptive.channels import join_adaptively
from .._fitting.adaptive.start import Sample
from .._fitting.channels import Channel, join_channels
from .._fitting.checks.facts import Columns, Remedies
from .._fitting.checks.plain import doubt_about, one_curve
from .._fitting.curves import fit_curves, starting_space
from .._fitting.estimate import estimate
from .._fitting.limits import fit_limits, within_splines
from .._fitting.mean import smooth_mean
from .._fitting.outliers import quantile
from .._fitting.pattern import takes_mixed_model
from .._fitting.residuals import Reader, by_scores, from_summary, from_values, pooled
from .._fitting.robust import read_robustly
from .._fitting.sparse.channels import join_sparse_channels
from .._inputs.arrays import check_enough_curves
from .._inputs.channels import as_scales, by_channel, channels_and_grids, split_channels
from .._inputs.names import Names
from .._inputs.options import MAX_ITER, TOL, Options
from .._inputs.times import check_period_of_default_grid
from .._inputs.weights import as_weights
from .._model.channels import ChannelsModel
from .._model.components import Components
from .._model.mean import Mean
from .._model.model import Model
from .._model.posterior import Prior
from .._model.report import Limits, Report
from .._results.channels import MultichannelFPCA
from .._runtime.threads import threads
from .._splines.basis import Recipe
from .._splines.space import Space
from .._summaries.completed import some_rows
from .._summaries.fill_values import warn_of_fill_value
from .._summaries.moments import check_varies, varies
from .._summaries.reading import over_channels
from .._summaries.summary import Summary, warn_if_empty
from .._typing import Floats, Sliceable

_MOST_LEFT_OUT = 0.25  # of the curves; with many channels, many a curve is odd in one


def fit_channels(
    Y: Any,
    t: Any = None,
    *,
    scale: bool | ArrayLike | Mapping[Any, float] = True,
    n_components: int | None = None,
    pve: float = 0.99,
    knots: Any = None,
    degree: int = 3,
    penalty_order: int = 2,
    period: object = None,
    smoothing: float | None = None,
    gcv_alpha: float = 1.0,
    center: bool = True,
    adaptive: bool = False,
    robust: bool = False,
    sample_weight: ArrayLike | None = None,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    n_threads: int | None = None,
    progress: bool = False,
) -> MultichannelFPCA:
    """Principal components that several channels share, such as electrodes, axes or joints.

    Each channel has its own grid, basis, λ and noise, and one eigenproblem joins them. If any channel
    is sparse, each gets the model that `fit` gives it alone, and their correlations are estimated.

    Parameters
    ----------
    Y : array of shape (I, K, J), or mapping of arrays of shape (I, J_k)
        Anything that `fit` reads. NaN marks gaps, which may take a whole channel of a curve.
    t : array, or mapping of arrays, optional
        The grid that the channels share, or that of each.
    scale : bool, or a factor for each channel
        What each channel's values are multiplied by before they are joined. True gives each a smoothed
        variance of 1, so that units do not matter; False leaves them as they are.
    knots, period
        As in `fit`; either may be a mapping with a value for each channel.
    n_components, pve, degree, penalty_order, smoothing, gcv_alpha, center, adaptive, robust, sample_weight, \
max_iter, tol, n_threads, progress
        As in `fit`.

    Returns
    -------
    MultichannelFPCA

    Examples
    --------
    >>> import face, numpy as np
    >>> data = face.simulate.curves(seed=0)
    >>> model = face.fit_channels({"left": data.Y, "right": 1000 * data.Y[:, ::10]}, n_components=3)
    >>> model.scores.shape, model.channels["right"].eigenfunctions.shape
    ((50, 3), (3, 300))
    """
    options = Options(n_components, pve, smoothing, gcv_alpha, center, max_iter, tol, adaptive, robust)
    given = split_channels(Y)
    labels = list(given)
    times = by_channel(t, labels, "t")
    sources, grids = channels_and_grids(given, times)
    check_enough_curves(sources[0].shape[0])
    weights = as_weights(given[labels[0]], sample_weight, sources[0].shape[0])
    scales = as_scales(scale, labels)
    pairs = zip(by_channel(knots, labels, "knots"), by_channel(period, labels, "period"), strict=True)
    recipes = [Recipe(own_knots, degree, penalty_order, own_period) for own_knots, own_period in pairs]
    if t is None:
        check_period_of_default_grid(recipes[0].period)

    with threads(n_threads, progress=progress):
        spaces = [starting_space(grid, recipe, options) for grid, recipe in zip(grids, recipes, strict=True)]
        limits: list[Floats | None] = [None] * len(labels)
        report = Report()
        if robust:
            sources, limits, report = _without_wild_values(spaces, sources, weights, options)
            if report.left_out is not None and report.left_out.any():
                weights = np.where(report.left_out, 0.0, 1.0 if weights is None else weights)
        shifts = [None if center else np.zeros(len(grid)) for grid in grids]
        designs = [space.design for space in spaces]

        def first_look(k: int, summary: Summary) -> tuple[Summary, Channel | None, bool]:
            summary = summary.centred() if center else summary
            if not summary.counts().any():
                raise ValueError(f"channel {labels[k]!r} has no value in any curve; leave it out")
            if not varies(summary.total):
                return summary, _flat_channel(spaces[k], summary, center), False
            if not robust:  # which has looked already
                warn_of_fill_value(sources[k], summary)
            is_mixed = takes_mixed_model(sources[k], summary, recipes[k], options)
            if adaptive or is_mixed:
                return summary, None, is_mixed
            return summary, Channel(*estimate(spaces[k], summary, options)), False

        summaries, channels, are_mixed = zip(
            *over_channels(sources, designs, shifts, first_look, weights), strict=True
        )
        flat = {k: channel.model for k, channel in enumerate(channels) if channel and channel.moments is None}
        check_varies(len(labels) - len(flat))
        if flat:
            warn(
                f"channel(s) {[labels[k] for k in flat]!r:.200} do not vary from curve to curve, and "
                "have no part in the components"
            )

        samples = [
            Sample(source, summary, space, recipe, center, space.weights)
            for source, summary, space, recipe in zip(sources, summaries, spaces, recipes, strict=True)
        ]
        if any(are_mixed):
            alone = {
                k: _fit_alone(sample, labels[k], options) for k, sample in enumerate(samples) if k not in flat
            }
            model = join_sparse_channels(alone, flat, sources, summaries, scales, options)
        elif adaptive:
            model = join_adaptively(samples, flat, scales, options)
        else:
            model = join_channels(channels, scales, options)
        means = [own.mean.at(own.design) for own in model.models]
        if adaptive or any(are_mixed):
            scores = _read_scores(model, sources, means)
            readers = [partial(from_values, model.models[k], means[k], sources[k]) for k in model.live]
        else:
            scores = model.scores([channel.summary for channel in channels], means)
            _check(model, channels, scores, labels, options)
            readers = [
                partial(from_summary, own, mean, channel.summary, channel.moments)
                for own, mean, channel in zip(model.models, means, channels, strict=True)
                if channel.moments is not None
            ]
        present = np.max([summary.present_weights() for summary in summaries], axis=0)
        report = report._replace(limits=_limits(model, scores, present, readers, adaptive))
        warn_if_empty(np.sum([summary.counts() for summary in summaries], axis=0))
        if robust:
            each_model = zip(model.models, limits, strict=True)
            model = replace(model, models=[replace(own, spike_limits=limit) for own, limit in each_model])

        names = [
            Names.of(Y if not isinstance(Y, Mapping) else given[label], own)
            for label, own in zip(labels, times, strict=True)
        ]
        return MultichannelFPCA(
            model, scores, dict(zip(labels, names, strict=True)), isinstance(Y, Mapping), report, means
        )


def _without_wild_values(
    spaces: list[Space], sources: list[Sliceable], weights: Floats | None, options: Options
) -> tuple[list[Sliceable], list[Floats | None], Report]:
    """The channels without their spikes, and the limits of those. Curves that are odd in any are left out."""
    found = [read_robustly(*pair, weights, options) for pair in zip(spaces, sources, strict=True)]
    votes = np.sum([own.left_out for own in found], axis=0, dtype=float)
    left_out = votes > quantile(
        votes, np.ones(len(votes)) if weights is None else weights, 1 - _MOST_LEFT_OUT
    )
    report = Report(None, left_out, sum(own.n_spikes for own in found))
    return [own.curves for own in found], [own.limits for own in found], report


def _limits(
    joint: ChannelsModel, scores: Floats, weights: Floats, readers: Sequence[Reader], adaptive: bool
) -> Limits:
    """From a reader of the residuals of each channel that varies."""
    models = [joint.models[k] for k in joint.live]
    each = [partial(reader, by_scores(own, scores)) for reader, own in zip(readers, models, strict=True)]
    followed = within_splines(models) if adaptive else 0.0
    return fit_limits(
        scores, models[0].components.values, weights, partial(pooled, each), joint.dropped_variance, followed
    )


def _check(
    joint: ChannelsModel, channels: Sequence[Channel], scores: Floats, labels: list[Any], options: Options
) -> None:
    """As `fit` does, up to the first channel that is in doubt."""
    remedies = Remedies.after(options)
    for label, model, channel in zip(labels, joint.models, channels, strict=True):
        if channel.moments is not None:
            columns = Columns.of(channel.summary)
            if doubt := doubt_about(model, channel.moments, columns, options, remedies):
                warn(f"in channel {label!r}, {doubt}")
                return
    if doubt := one_curve(joint.models[0].components, scores, channels[0].summary.weights, remedies):
        warn(doubt)


def _fit_alone(sample: Sample, label: Any, options: Options) -> Model:
    """What `fit` makes of the curves that have this channel, with all its components."""
    weights = sample.summary.present_weights()
    rows = np.flatnonzero(weights)
    every = replace(options, n_components=None, pve=1, robust=False)
    own_weights = None if sample.summary.weights is None else weights[rows]
    curves = some_rows(sample.Y, rows)
    try:
        model = fit_curves(sample.space, sample.recipe, curves, own_weights, every)[0]
    except ValueError as error:
        raise ValueError(f"in channel {label!r}, {error}") from error
    return replace(model, n_curves=len(weights))


def _flat_channel(space: Space, summary: Summary, center: bool) -> Channel:
    size = space.design.basis.size
    mean = smooth_mean(space, summary.shift, 0.0) if center else Mean.zero(space.design)
    still = Prior(np.zeros((size, 0)), 1.0)
    model = Model(
        space.design, space.weights, mean, Components.none(size), 0.0, 0.0, summary.n_curves, None, still
    )
    return Channel(model, None, summary)


def _read_scores(model: ChannelsModel, sources: Sequence[Sliceable], means: list[Floats]) -> Floats:
    if (scores := model.scores_if_complete(sources, means)) is not None:
        return scores
    designs = [own.design for own in model.models]
    return model.scores(over_channels(sources, designs, means, lambda _, summary: summary), means)
