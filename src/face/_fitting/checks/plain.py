"""The checks of a plain fit, in order."""

import math

from ..._inputs.options import Options
from ..._kernels.sums import largest_share
from ..._model.components import Components
from ..._model.model import Model
from ..._summaries.moments import Moments
from ..._summaries.summary import Summary
from ..._typing import Floats
from .bias import oversmoothed
from .evenness import uneven
from .facts import MATTERS, Columns, Remedies
from .resolution import unresolved

_ONE_CURVE = 0.5  # of a component's variance
_RARITY = 26.0  # sets the share that one of I normal scores exceeds under once in 10,000 fits


def doubt_about_fit(
    model: Model,
    moments: Moments,
    summary: Summary,
    options: Options,
    remedies: Remedies,
    scores: Floats,
    smoothed: Moments | None = None,
) -> str | None:
    """A warning's text if the curves break an assumption enough to change the answer."""
    doubt = doubt_about(model, moments, Columns.of(summary), options, remedies, smoothed)
    return doubt or one_curve(model.components, scores, summary.weights, remedies)


def doubt_about(
    model: Model,
    moments: Moments,
    columns: Columns,
    options: Options,
    remedies: Remedies,
    smoothed: Moments | None = None,
) -> str | None:
    """What the curves' moments say against the model, if anything.

    `smoothed` are the moments that gave its components, if those are others.
    """
    doubt = uneven(moments, columns, remedies)
    if doubt or not model.converged:  # until then, the gaps are as rough as the first prior
        return doubt
    doubt = unresolved(moments, columns.example, remedies)
    is_bias_chosen = options.smoothing is not None or options.gcv_alpha > 1
    if doubt or is_bias_chosen or options.adaptive:
        return doubt
    return oversmoothed(smoothed or moments, float(model.smoothing), remedies)


def one_curve(
    components: Components, scores: Floats, weights: Floats | None, remedies: Remedies
) -> str | None:
    """A warning's text if one curve makes a component."""
    if not remedies.outlier:
        return None
    count = sum(value > MATTERS * components.total for value in components.values.tolist())
    share, row, k = largest_share(scores[:, :count], weights)
    n_curves = len(scores) if weights is None else weights.sum()
    if share < max(_ONE_CURVE, 1 - math.exp(-_RARITY / n_curves)):
        return None
    return (
        f"the curve in row {row} alone gives {share:.0%} of component {k + 1}; {remedies.outlier}, and see "
        "diagnose"
    )
