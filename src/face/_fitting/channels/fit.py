"""The whole of a fit to several channels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._errors import warn
from ..._inputs.options import Options
from ..._model.channels import ChannelsModel
from ..._model.components import Components
from ..._model.mean import Mean
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._model.report import Limits, Report
from ..._splines.basis import Recipe
from ..._summaries.completed import some_rows
from ..._summaries.fill_values import warn_of_fill_value
from ..._summaries.moments import check_varies, varies
from ..._summaries.reading import over_channels
from ..._summaries.summary import Summary, warn_if_empty
from ..._typing import Flags, Floats, Sliceable
from ..adaptive.fit import fit_adaptively
from ..adaptive.sample import Sample, starting_space
from ..checks.facts import Columns, Remedies
from ..checks.limits import fit_limits, within_splines
from ..checks.plain import doubt_about, one_curve
from ..checks.residuals import Reader, by_scores, from_summary, from_values, pooled
from ..estimate import Estimate
from ..face import estimate_moments, fit_face
from ..mean import smooth_mean
from ..result import with_limits
from ..robust.outliers import quantile
from ..robust.read import read_robustly
from ..sparse.pattern import takes_mixed_model
from .adaptive import join_adaptive_channels
from .plain import join_plain_channels
from .sparse import join_sparse_channels

_MOST_LEFT_OUT = 0.25  # of the curves; with many channels, many a curve is an outlier in one


class ChannelsFit(NamedTuple):
    """The model, the scores and the report; and each channel's mean on its grid, and limits of spikes."""

    model: ChannelsModel
    scores: Floats
    report: Report
    means: list[Floats]
    spike_limits: list[Floats | None]


class _Channel(NamedTuple):
    """What the first read shows. There is an `estimate` if the channel varies and suits the plain fit."""

    sample: Sample
    is_flat: bool = False
    is_sparse: bool = False
    estimate: Estimate | None = None


def fit_jointly(
    labels: Sequence[Any],
    sources: Sequence[Sliceable],
    grids: Sequence[Floats],
    recipes: Sequence[Recipe],
    weights: Floats | None,
    scales: Floats | None,
    options: Options,
) -> ChannelsFit:
    """Read each channel, join those that vary, and score the curves."""
    spaces = [starting_space(grid, recipe, options) for grid, recipe in zip(grids, recipes, strict=True)]
    report = Report()
    spike_limits: list[Floats | None] = [None] * len(labels)
    if options.robust:
        cleaned = [read_robustly(*pair, weights, options) for pair in zip(spaces, sources, strict=True)]
        sources = [own.curves for own in cleaned]
        spike_limits = [own.report.spike_limits for own in cleaned]
        left_out = _outlying_in_any([own.report for own in cleaned], weights)
        report = Report(None, left_out, sum(own.report.n_spikes for own in cleaned))
        if left_out.any():
            weights = np.where(left_out, 0.0, 1.0 if weights is None else weights)

    def first_look(k: int, summary: Summary) -> _Channel:
        summary = summary.centred() if options.center else summary
        sample = Sample.of_curves(sources[k], summary, spaces[k], recipes[k], options.center)
        return _channel(sample, labels[k], options)

    shifts = [None if options.center else np.zeros(len(grid)) for grid in grids]
    channels = over_channels(sources, [space.design for space in spaces], shifts, first_look, weights)
    live = [k for k, channel in enumerate(channels) if not channel.is_flat]
    check_varies(len(live))
    if flat := [label for label, channel in zip(labels, channels, strict=True) if channel.is_flat]:
        warn(f"channel(s) {flat!r:.200} do not vary from curve to curve, and have no part in the components")

    joint, scores, means, readers = _join(
        [labels[k] for k in live],
        [channels[k] for k in live],
        None if scales is None else scales[live],
        options,
    )
    summaries = [channel.sample.summary for channel in channels]
    present = np.max([summary.present_weights() for summary in summaries], axis=0)
    limits = _limits(joint, scores, present, readers, options.adaptive)
    warn_if_empty(np.sum([summary.counts() for summary in summaries], axis=0))

    model = _with_flat_channels(joint, channels, live, scales)
    known = dict(zip(live, means, strict=True))
    means = [known[k] if k in known else own.mean.at(own.design) for k, own in enumerate(model.models)]
    return ChannelsFit(model, scores, with_limits(report, limits), means, spike_limits)


def _outlying_in_any(reports: Sequence[Report], weights: Floats | None) -> Flags:
    """The curves that any channel leaves out; or if those are too many, the ones that most channels do."""
    votes: Floats = np.array([report.left_out for report in reports], float).sum(axis=0)
    return votes > quantile(votes, np.ones(len(votes)) if weights is None else weights, 1 - _MOST_LEFT_OUT)


def _channel(sample: Sample, label: Any, options: Options) -> _Channel:
    summary = sample.summary
    if not summary.counts().any():
        raise ValueError(f"channel {label!r} has no value in any curve; leave it out")
    if not varies(summary.total):
        return _Channel(sample, is_flat=True)
    if not options.robust:  # which has looked already
        warn_of_fill_value(sample.Y, summary)
    is_sparse = takes_mixed_model(sample.Y, summary, sample.recipe, options)
    if options.adaptive or is_sparse:
        return _Channel(sample, is_sparse=is_sparse)
    return _Channel(sample, estimate=estimate_moments(sample.space, summary, options))


def _join(
    labels: Sequence[Any], channels: Sequence[_Channel], scales: Floats | None, options: Options
) -> tuple[ChannelsModel, Floats, list[Floats], Sequence[Reader]]:
    """The model of channels that vary, the scores, and each channel's mean and source of residuals."""
    samples = [channel.sample for channel in channels]
    estimates = [channel.estimate for channel in channels if channel.estimate]
    if len(estimates) == len(channels):  # the first read has all that is needed
        joint = join_plain_channels(estimates, scales, options)
        means = [own.mean.at(own.design) for own in joint.models]
        scores = joint.scores([own.summary for own in estimates], means)
        _check(joint, estimates, scores, labels, options)
        readers = [
            partial(from_summary, model, own.summary.offset_from(mean), own.summary, own.moments)
            for model, mean, own in zip(joint.models, means, estimates, strict=True)
        ]
        return joint, scores, means, readers

    if any(channel.is_sparse for channel in channels):
        alone = [_fit_alone(*pair, options) for pair in zip(samples, labels, strict=True)]
        joint = join_sparse_channels(alone, samples, scales, options)
    else:
        joint = join_adaptive_channels(samples, scales, options)
    means = [own.mean.at(own.design) for own in joint.models]
    sources = [sample.Y for sample in samples]
    readers = [partial(from_values, *own) for own in zip(joint.models, means, sources, strict=True)]
    return joint, _read_scores(joint, sources, means), means, readers


def _fit_alone(sample: Sample, label: Any, options: Options) -> Model:
    """What `fit` makes of the curves that have this channel, with all its components."""
    weights = sample.summary.present_weights()
    rows = np.flatnonzero(weights)
    every = replace(options, n_components=None, pve=1, robust=False)
    own_weights = None if sample.summary.weights is None else weights[rows]
    method = fit_adaptively if options.adaptive else fit_face
    try:
        return method(
            some_rows(sample.Y, rows), sample.space.design.t, sample.recipe, own_weights, every
        ).model
    except ValueError as error:
        raise ValueError(f"in channel {label!r}, {error}") from error


def _read_scores(joint: ChannelsModel, sources: Sequence[Sliceable], means: list[Floats]) -> Floats:
    if (scores := joint.scores_if_complete(sources, means)) is not None:
        return scores
    designs = [own.design for own in joint.models]
    return joint.scores(over_channels(sources, designs, means, lambda _, summary: summary), means)


def _check(
    joint: ChannelsModel,
    estimates: Sequence[Estimate],
    scores: Floats,
    labels: Sequence[Any],
    options: Options,
) -> None:
    """As `fit` does, up to the first channel that is in doubt."""
    remedies = Remedies.after(options)
    for label, model, own in zip(labels, joint.models, estimates, strict=True):
        if doubt := doubt_about(model, own.moments, Columns.of(own.summary), options, remedies):
            warn(f"in channel {label!r}, {doubt}")
            return
    if doubt := one_curve(joint.models[0].components, scores, estimates[0].summary.weights, remedies):
        warn(doubt)


def _limits(
    joint: ChannelsModel, scores: Floats, weights: Floats, readers: Sequence[Reader], adaptive: bool
) -> Limits:
    models = joint.models
    each = [partial(reader, by_scores(own, scores)) for reader, own in zip(readers, models, strict=True)]
    followed = within_splines(models) if adaptive else 0.0
    return fit_limits(
        scores, models[0].components.values, weights, partial(pooled, each), joint.dropped_variance, followed
    )


def _with_flat_channels(
    joint: ChannelsModel, channels: Sequence[_Channel], live: list[int], scales: Floats | None
) -> ChannelsModel:
    """The model of all channels, in which the `live` ones are those of `joint`."""
    models = dict(zip(live, joint.models, strict=True))
    factors = np.ones(len(channels)) if scales is None else scales.copy()
    factors[live] = joint.scales
    components = joint.models[0].components
    every = [models.get(k) or _flat_model(channel.sample, components) for k, channel in enumerate(channels)]
    return ChannelsModel(every, factors, live, joint.prior_source)


def _flat_model(sample: Sample, components: Components) -> Model:
    """That of a channel which is its mean in every curve, so its part of each component is zero."""
    space = sample.space
    size = space.design.basis.size

    def zeroed(own: Components) -> Components:
        dropped = own.dropped and zeroed(own.dropped)
        return replace(own, coefficients=np.zeros((len(own.values), size)), dropped=dropped)

    mean = smooth_mean(space, sample.summary.shift, 0.0) if sample.center else Mean.zero(space.design)
    prior = Prior(np.zeros((size, 0)), 1.0)
    return Model(
        space.design, space.weights, mean, zeroed(components), 0.0, 0.0, sample.summary.n_curves, prior
    )
