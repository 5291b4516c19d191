"""The steps of a robust read, in order."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import unwarned
from ..._inputs.arrays import check_enough_curves
from ..._inputs.options import Options
from ..._model.limits import Report
from ..._model.posterior import prior_of
from ..._splines.space import Space
from ..._summaries.fill_values import warn_of_fill_value
from ..._summaries.reading import summarise, summarise_for_fit, without_curves
from ..._summaries.spikes import take_out, without_spikes
from ..._summaries.summary import Summary
from ..._typing import Flags, Floats, Sliceable
from ..gaps.loop import estimate_with_gaps
from ..repeats import distinct_curves, spaced
from .outliers import outlying
from .spikes import choose_spikes

_SUBTRACTABLE = 1e4  # times the ordinary size; subtracting more from the sums would cost too many digits
_COMPARED = 16  # projections
_ROUGH_TOL = 0.03  # gaps need only be filled well enough to tell an outlier


class Cleaned(NamedTuple):
    """The curves without their spikes, their summary, and what was set aside."""

    curves: Sliceable
    summary: Summary
    report: Report


def read_robustly(space: Space, curves: Sliceable, weights: Floats | None, options: Options) -> Cleaned:
    """Curves that are too sparse stay as they are."""
    n_curves, n_points = curves.shape
    check_enough_curves(n_curves)
    summary = summarise(curves, space.design, None if options.center else np.zeros(n_points), weights=weights)
    counted = _distinct(summary)
    summary = summary.centred() if options.center else summary
    if summary.is_sparse():
        warn_of_fill_value(curves, summary)
        return Cleaned(curves, summary, Report(None, np.zeros(n_curves, bool)))

    limits, spikes = choose_spikes(curves, counted)
    cleaned = without_spikes(curves, spikes)
    if (np.abs(spikes.values - summary.shift[spikes.columns]) > _SUBTRACTABLE * limits[spikes.columns]).any():
        summary = summarise_for_fit(cleaned, space.design, options.center, weights)
    elif len(spikes.rows):
        summary = take_out(summary, spikes)
        summary = summary.centred() if options.center else summary
    summary = summary if summary.gaps is None else summary.with_grams()
    warn_of_fill_value(cleaned, summary)

    coordinates = _rough_coordinates(space, summary, options)
    left_out = outlying(coordinates, spikes.roughness, summary.counts(), summary.present_weights())
    if left_out.any():
        summary = _without(summary, left_out, space, cleaned, isinstance(curves, np.ndarray), options)
    return Cleaned(cleaned, summary, Report(None, left_out, len(spikes.rows), limits))


def _distinct(summary: Summary) -> Flags:
    """One of each curve that has any weight. A few projections are compared, on a log scale."""
    some = summary.projections[:, spaced(summary.projections.shape[1], _COMPARED)]
    unit = np.median(np.abs(some)) or np.abs(some).max() or 1
    return distinct_curves(np.arcsinh(some / unit), summary.counts(), summary.present_weights())[1] > 0


def _without(
    summary: Summary,
    left_out: Flags,
    space: Space,
    cleaned: Sliceable,
    in_memory: bool,
    options: Options,
) -> Summary:
    """The summary in which those curves have no weight."""
    kept = np.where(left_out, 0.0, 1.0 if summary.weights is None else summary.weights)
    fewer = without_curves(summary, cleaned, kept) if in_memory else None
    if fewer is not None and options.center:
        fewer = fewer.centred()
    if fewer is None or (fewer.squares < summary.squares / _SUBTRACTABLE).any():
        # A wild curve may have drawn the first centre far off, and that would cost digits.
        ordinary = (
            np.average(summary.projections, axis=0, weights=summary.present_weights() * ~left_out)
            @ space.transform
        )
        centre = (
            summary.shift + space.design.expand(space.transform @ ordinary)
            if options.center
            else summary.shift
        )
        fewer = summarise(cleaned, space.design, centre, weights=kept)
        fewer = fewer.centred() if options.center else fewer
    return fewer


def _rough_coordinates(space: Space, summary: Summary, options: Options) -> Floats:
    """The coordinates of each curve, with its gaps filled well enough to tell an outlier."""
    if summary.gaps is None:
        return summary.projections @ space.transform
    with unwarned():
        rough = estimate_with_gaps(space, summary, replace(options, center=False, tol=_ROUGH_TOL))
    return prior_of(rough.prior_source).filled(rough.summary) @ space.transform
