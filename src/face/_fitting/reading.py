"""The first read of a fit."""

from typing import NamedTuple

from .._inputs.options import Options
from .._model.report import Report
from .._splines.space import Space
from .._summaries.fill_values import warn_of_fill_value
from .._summaries.reading import summarise_for_fit
from .._summaries.summary import Summary
from .._typing import Floats, Sliceable
from .estimate import Estimate
from .robust.read import read_robustly


class Reading(NamedTuple):
    """What it leaves.

    Attributes
    ----------
    curves, summary
        Y, less any spikes; and their summary, about the column means or about zero.
    report
        What a robust fit has set aside.
    has_fill_value
        Whether there was a warning of one, such as -999.
    """

    curves: Sliceable
    summary: Summary
    report: Report = Report()
    has_fill_value: bool = False


def read_curves(Y: Sliceable, space: Space, weights: Floats | None, options: Options) -> Reading:
    """Read Y once, or a few times if the fit is robust."""
    if options.robust:
        return Reading(*read_robustly(space, Y, weights, options))
    summary = summarise_for_fit(Y, space.design, options.center, weights)
    return Reading(Y, summary, has_fill_value=warn_of_fill_value(Y, summary))


def read_complete(Y: Sliceable, space: Space, center: bool, caller: str) -> Estimate:
    """The same, and on to the moments, for an estimator `caller` that refuses gaps."""
    summary = summarise_for_fit(Y, space.design, center)
    summary.refuse_gaps(caller)
    warn_of_fill_value(Y, summary)
    return Estimate.of_complete(space, summary, center)
