"""The first read of a robust fit, in which spikes become gaps and outlying curves lose their weight."""

from dataclasses import replace

import numpy as np

from .._errors import unwarned
from .._inputs.options import Options
from .._splines.space import Space
from .._summaries.fill_values import warn_of_fill_value
from .._summaries.reading import summarise, summarise_for_fit, without_curves
from .._summaries.spikes import take_out, without_spikes
from .._summaries.summary import Summary
from .._typing import Floats, Sliceable
from .estimate import estimate
from .outliers import outlying
from .spikes import choose_spikes

_SUBTRACTABLE = 1e4  # times what is ordinary; taking more out of the sums would cost too many digits
_SECOND_DIFFERENCE = 6  # times the variance of white noise
_ROUGH_TOL = 0.03  # gaps need only be filled well enough to tell an outlier


def read_robustly(
    space: Space, curves: Sliceable, weights: Floats | None, options: Options, progress: bool
) -> tuple[Sliceable, Summary, Floats]:
    """The curves without their spikes, their summary, and the limits of spikes."""
    limits, spikes = choose_spikes(curves, weights, progress)
    cleaned = without_spikes(curves, spikes)
    summary = summarise_for_fit(curves, space.design, options.center, progress, weights)
    if summary.is_sparse():
        warn_of_fill_value(curves, summary)
        return curves, summary, np.full(len(limits), np.inf)
    if (np.abs(spikes.values - summary.shift[spikes.columns]) > _SUBTRACTABLE * limits[spikes.columns]).any():
        summary = summarise_for_fit(cleaned, space.design, options.center, progress, weights)
    elif len(spikes.rows):
        summary = take_out(summary, spikes)
        summary = summary.centred() if options.center else summary
    summary = summary if summary.gaps is None else summary.with_grams()
    warn_of_fill_value(cleaned, summary)

    present = summary.present_weights()
    noise = float(np.median(spikes.roughness[present > 0])) / _SECOND_DIFFERENCE
    coordinates = _rough_coordinates(space, summary, options, progress)
    left_out = outlying(coordinates, spikes.roughness, present, noise)
    if not left_out.any():
        return cleaned, summary, limits

    kept = np.where(left_out, 0.0, 1.0 if weights is None else weights)
    fewer = without_curves(summary, cleaned, kept) if isinstance(curves, np.ndarray) else None
    if fewer is not None and options.center:
        fewer = fewer.centred()
    if fewer is None or (fewer.squares < summary.squares / _SUBTRACTABLE).any():
        # A wild curve may have drawn the first centre far off, and that would cost digits.
        ordinary = np.average(summary.projections, axis=0, weights=present * ~left_out) @ space.transform
        centre = summary.shift + options.center * space.design.expand(space.transform @ ordinary)
        fewer = summarise(cleaned, space.design, centre, progress, weights=kept)
        fewer = fewer.centred() if options.center else fewer
    return cleaned, fewer, limits


def _rough_coordinates(space: Space, summary: Summary, options: Options, progress: bool) -> Floats:
    """The coordinates of each curve, with its gaps filled well enough to judge it by."""
    if summary.gaps is None:
        return summary.projections @ space.transform
    with unwarned():
        model, _, summary = estimate(space, summary, replace(options, center=False, tol=_ROUGH_TOL), progress)
    return model.prior.filled(summary) @ space.transform
