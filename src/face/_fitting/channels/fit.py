"""The whole of a fit to several channels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import warn
from ..._inputs.options import Options
from ..._kernels.spikes import WIDTHS
from ..._kernels.sums import add_all, column_squares
from ..._model.channels import join
from ..._model.limits import Report
from ..._model.mean import Mean
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._splines.basis import Recipe
from ..._summaries.fill_values import warn_of_fill_value
from ..._summaries.moments import check_varies, varies
from ..._summaries.reading import over_channels
from ..._summaries.summary import Summary
from ..._summaries.views import standardised
from ..._typing import Flags, Floats, Sliceable
from ..adaptive.fit import Held, adapt
from ..adaptive.sample import Sample
from ..adaptive.signal import Signal
from ..adaptive.splines import Splines, sample_on_lines
from ..curves import estimate
from ..estimate import smooth_mean
from ..finish import Estimated, Fit, finish
from ..reading import Reading, first_space
from ..robust import quantile, read_robustly
from ..sparse.pattern import takes_mixed_model
from .paper import join_by_paper
from .sparse import join_sparse

_MOST_LEFT_OUT = 0.25  # of the curves; with many channels, many a curve is an outlier in one


def fit_lines(
    labels: Sequence[Any],
    sources: Sequence[Sliceable],
    grids: Sequence[Floats],
    recipes: Sequence[Recipe],
    weights: Floats | None,
    scales: Floats | None,
    options: Options,
) -> Fit:
    """Read each channel, and fit those that vary. Without `scales`, each signal gets a variance of 1."""
    readings, report = _read(sources, grids, recipes, weights, options)
    for label, reading in zip(labels, readings, strict=True):
        if not reading.summary.counts().any():
            raise ValueError(f"channel {label!r} has no value in any curve; leave it out")
    is_varying = np.array([varies(reading.summary.total) for reading in readings])
    check_varies(float(is_varying.sum()))
    if not is_varying.all():
        flat = [label for label, flag in zip(labels, is_varying, strict=True) if not flag]
        warn(
            "flat_channels",
            f"channel(s) {flat!r:.200} do not vary from curve to curve, and have no part in the components",
        )

    places = np.flatnonzero(is_varying).tolist()
    fit = _fit_varying(
        {labels[k]: readings[k] for k in places}, None if scales is None else scales[places], report, options
    )
    if is_varying.all():
        return fit
    varying = iter(fit.model.parts)
    parts = [
        next(varying)
        if is_varying[k]
        else _flat_part(reading, fit.model, 1.0 if scales is None else scales[k], options)
        for k, reading in enumerate(readings)
    ]
    return fit._replace(model=join(parts, fit.model.prior_source))


def _read(
    sources: Sequence[Sliceable],
    grids: Sequence[Floats],
    recipes: Sequence[Recipe],
    weights: Floats | None,
    options: Options,
) -> tuple[list[Reading], Report]:
    """The first read of each channel, and what a robust one has set aside in all of them."""
    spaces = [first_space(grid, recipe, options) for grid, recipe in zip(grids, recipes, strict=True)]
    report = Report()
    if options.robust:
        sources, _, reports = zip(
            *(read_robustly(*pair, weights, options) for pair in zip(spaces, sources, strict=True)),
            strict=True,
        )
        left_out = _outlying_in_any(reports, weights)
        limits = [
            np.full((len(WIDTHS), len(grid)), np.inf) if line.spike_limits is None else line.spike_limits
            for grid, line in zip(grids, reports, strict=True)
        ]
        report = Report(None, left_out, sum(line.n_spikes for line in reports), np.hstack(limits))
        if left_out.any():
            weights = np.where(left_out, 0.0, 1.0 if weights is None else weights)

    def reading_of(k: int, summary: Summary) -> Reading:
        summary = summary.centred() if options.center else summary
        # A robust read has looked for fill values already.
        has_fill_value = not options.robust and warn_of_fill_value(sources[k], summary)
        return Reading(sources[k], summary, spaces[k], recipes[k], has_fill_value=has_fill_value)

    shifts = [None if options.center else np.zeros(len(grid)) for grid in grids]
    return over_channels(sources, [space.design for space in spaces], shifts, reading_of, weights), report


def _outlying_in_any(reports: Sequence[Report], weights: Floats | None) -> Flags:
    """The curves that any channel leaves out; or if those are too many, the ones that most channels do."""
    votes: Floats = np.array([report.left_out for report in reports], float).sum(axis=0)
    return votes > quantile(votes, np.ones(len(votes)) if weights is None else weights, 1 - _MOST_LEFT_OUT)


def _fit_varying(
    channels: dict[Any, Reading], scales: Floats | None, report: Report, options: Options
) -> Fit:
    """The fit of channels that all vary."""
    readings = list(channels.values())
    if len(readings) == 1:  # one line has nothing to be joined to
        model, scores, report = finish(estimate(readings[0], options), report)
        scale = (model.components.total or 1) ** -0.5 if scales is None else float(scales[0])
        return Fit(join([model.with_scale(scale)]), scale * scores, report)
    if any(takes_mixed_model(reading, options) for reading in readings):
        return finish(join_sparse(channels, scales, options), report)
    if not options.adaptive and all(reading.summary.gaps is None for reading in readings):
        return finish(join_by_paper(channels, scales, options), report)

    # The estimators that read all the lines as one curve must not see their units.
    levels = [float(reading.summary.shift.mean()) for reading in readings]
    units = np.sqrt([reading.summary.total / reading.summary.column_weights().sum() for reading in readings])
    standard = {
        label: reading._replace(
            curves=standardised(reading.curves, *pair), summary=reading.summary.standardised(*pair)
        )
        for (label, reading), pair in zip(
            channels.items(), zip(levels, units.tolist(), strict=True), strict=True
        )
    }
    method = _adapt_on_lines if options.adaptive else join_by_paper
    model, scores, report = finish(
        method(standard, None if scales is None else scales * units, options), report
    )
    parts = [
        part.in_units(unit, level)
        for part, unit, level in zip(model.parts, units.tolist(), levels, strict=True)
    ]
    return Fit(join(parts, model.prior_source), scores, report)


def _adapt_on_lines(channels: dict[Any, Reading], scales: Floats | None, options: Options) -> Estimated:
    """The adaptive estimator, on the lines as one domain."""
    readings = list(channels.values())
    lengths = np.array([reading.space.weights.sum() for reading in readings])
    # Until the signal is known, a standardised line's whole variance stands for that of its signal.
    factors = np.repeat(
        1 / lengths if scales is None else scales**2, [len(reading.space.weights) for reading in readings]
    )
    sample = sample_on_lines(readings, options, factors)

    def hold(sample: Sample, signal: Signal) -> Held:
        return _hold_on_lines(
            replace(sample, quadrature=sample.quadrature / factors), signal, readings, scales
        )

    return adapt(sample, hold, options).estimated(options)


def _hold_on_lines(
    sample: Sample, signal: Signal, readings: Sequence[Reading], scales: Floats | None
) -> Held:
    """The signal on each line's own splines, with the scales that it calls for unless they are given."""
    lines = sample.summary.design.lines
    splines = [
        Splines.suited_to(sample, signal.on_line(k, line.points), reading.space, reading.recipe, line.points)
        for k, (line, reading) in enumerate(zip(lines, readings, strict=True))
    ]
    noise = signal.noise.by_point * (1.0 if sample.shares is None else sample.shares)
    by_point = (
        column_squares(signal.root),
        sample.summary.squares / sample.summary.total_weight - noise,
        noise,
    )
    followed, observed, of_noise = np.add.reduceat(
        np.multiply(by_point, sample.quadrature), [line.points.start for line in lines], axis=1
    )
    variances = followed if signal.beyond is None else np.maximum(followed, observed)
    if scales is None:  # a line without signal counts as if it had the error of one loading
        weights = sample.distinct.weights
        scales = np.maximum(variances, of_noise * weights.dot(weights)) ** -0.5
    if signal.beyond is not None:
        signal = signal._replace(beyond=np.full(2, add_all(scales**2 * (variances - followed))))
    return Held(sample, signal, splines, scales.tolist())


def _flat_part(reading: Reading, joint: Model, scale: float, options: Options) -> Model:
    """The model of a channel that is its mean in every curve, so that its part of each component is zero."""
    space = reading.space
    design = space.design
    mean = smooth_mean(space, reading.summary.shift, 0.0) if options.center else Mean.zero(design)
    components = joint.components.mapped(lambda coefficients: np.zeros((len(coefficients), design.size)))
    prior = Prior(np.zeros((design.size, 0)), 1.0)
    return Model(
        design,
        space.weights,
        mean,
        components,
        0.0,
        0.0,
        joint.n_curves,
        prior,
        scale=float(scale),
        is_flat=True,
    )
