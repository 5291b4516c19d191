"""A plain fit checks itself: it assumes even noise, features wider than its knots, and no wild values.

The checks use the sums of the one pass. At most one warning is given, for the likeliest cause.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np

from .._errors import warn
from .._kernels.banded import solution_moments
from .._kernels.sums import add_all, largest_share
from .._model.model import Model
from .._splines.band import outer_band
from .._splines.space import Space
from .._summaries.moments import Moments
from .._summaries.summary import Summary
from .._typing import Floats

_NEGLIGIBLE = 1e-3  # of the curves' variance; if the splines leave less, it does not matter what that is
_UNEVEN = 3.0  # times the lower quartile of what they leave along the grid
_ERRORS = 4.0  # standard errors
_UNRESOLVED = 0.01  # of the variance: left outside splines whose roughest quarter is still full of signal
_ONE_CURVE = 0.5  # of a component's variance
_RARITY = 26.0  # and so much that one of I normal scores would have it less than once in 10,000 fits
_MATTERS = 0.02  # the least share of the variance for which a component is checked

_SPARE_OF: WeakKeyDictionary[Space, tuple[Floats, Floats]] = WeakKeyDictionary()


def check_fit(model: Model, moments: Moments, summary: Summary, scores: Floats, robust: bool) -> None:
    """Warn if the curves break an assumption enough to change the answer."""
    doubt = _uneven(moments, summary, robust)
    if doubt is None and model.converged:  # until then, the gaps are as rough as the first prior
        doubt = _unresolved(moments)
    if doubt is None and not robust:
        doubt = _one_curve(model, summary, scores)
    if doubt is not None:
        warn(doubt)


def _spare(space: Space) -> tuple[Floats, Floats]:
    """Under each spline, the share of white noise that least squares leave; and its degrees of freedom."""
    if space not in _SPARE_OF:
        design = space.design
        spare = design.project(
            1 - design.variance(outer_band(space.transform, space.transform, design.width))
        )
        _SPARE_OF[space] = np.where(spare > 0.1, spare, np.inf), np.maximum(2 * spare, 0.1)
    return _SPARE_OF[space]


def _coefficient_band(moments: Moments, summary: Summary) -> Floats:
    """`Moments.coefficient_band`. For a few curves it is cheaper to solve for their coefficients."""
    is_plain = moments.full is None and summary.gaps is None and summary.weights is None
    if is_plain and (factor := moments.space.gram_factor) is not None:
        return solution_moments(factor, summary.projections, summary.n_curves)
    return moments.coefficient_band()


def _uneven(moments: Moments, summary: Summary, robust: bool) -> str | None:
    """Spikes, narrow features and uneven noise all show as a place where the splines leave much more."""
    space = moments.space
    if not moments.residual > _NEGLIGIBLE * moments.total or space.spare_points < len(space.s) / 2:
        return None
    design = space.design
    explained = design.variance(_coefficient_band(moments, summary))
    if summary.gaps is None:
        left = summary.squares / summary.total_weight - explained
        doubt: Floats | float = 0.0
    else:  # the curves that observe a point are only a sample of those that the moments stand for
        observed = summary.column_weights()
        left = summary.squares / np.maximum(observed, 1) - explained
        doubt = design.project(
            explained * np.sqrt(2 / np.maximum(observed, 0.1) - 2 / summary.total_weight + 1e-12)
        )
    spare, dof = _spare(space)
    local = design.project(left) / spare
    if local[local.argmax()] < _UNEVEN * local[local.argmin()]:  # as in most fits
        return None
    errors = _ERRORS * np.sqrt(2 / moments.dof / dof)
    at_most = (local + _ERRORS * doubt / spare) * (1 + errors)
    at_least = (local - _ERRORS * doubt / spare) / (1 + errors)
    known = np.sort(at_most[spare < np.inf])
    typical = max(known[len(known) // 4], _NEGLIGIBLE**2 * moments.total / space.n_points)
    worst = int(at_least.argmax())
    if at_least[worst] < _UNEVEN * typical:
        return None

    excess = np.maximum(left - _UNEVEN * typical, 0) * design.point_weights
    padded = np.pad(np.abs(left), 2, mode="reflect")
    alone = excess * (left > 2 * _UNEVEN * np.maximum(padded[:-4], padded[4:]))
    if alone.sum() > excess.sum() / 2 and not robust:
        return (
            f"{np.count_nonzero(alone)} single point(s) vary far more than their neighbours, most at "
            f"t = {design.t[alone.argmax()]:g}, and that distorts the components; pass robust=True if they "
            "are spikes, or adaptive=True if they are real narrow peaks"
        )
    under_worst = np.flatnonzero((design.first <= worst) & (worst < design.first + design.order))
    place = design.t[under_worst[left[under_worst].argmax()]]
    cause = (
        "features are narrower than the knots"
        if _is_rough(moments)
        else "the noise is uneven, or features are too narrow"
    )
    return (
        f"near t = {place:g} the splines leave {local[worst] / typical:,.0f} times the variance that they "
        f"leave elsewhere: {cause}, so the components and bands are in doubt; pass adaptive=True"
    )


def _is_rough(moments: Moments) -> bool:
    if not moments.space.s[0] < moments.space.s[-1] / 2:  # a ridge penalty does not sort by roughness
        return False
    roughest = moments.variances[-max(len(moments.variances) // 4, 1) :]
    error = _ERRORS * (2 / moments.dof * (1 / len(roughest) + 1 / max(moments.space.spare_points, 1))) ** 0.5
    mean = add_all(roughest) / len(roughest)
    return bool(mean * moments.correction > _UNEVEN * (1 + error) * moments.residual_variance())


def _unresolved(moments: Moments) -> str | None:
    share = moments.residual / moments.total
    if share < _UNRESOLVED or not _is_rough(moments):
        return None
    return (
        f"the curves have structure finer than the knots along much of the grid: {share:.0%} of their "
        "variance lies outside the splines, and is taken for noise; pass adaptive=True, or more knots"
    )


def _one_curve(model: Model, summary: Summary, scores: Floats) -> str | None:
    components = model.components
    count = sum(value > _MATTERS * components.total for value in components.values.tolist())
    share, row, k = largest_share(scores[:, :count], summary.weights)
    if share < max(_ONE_CURVE, 1 - math.exp(-_RARITY / summary.total_weight)):
        return None
    return (
        f"the curve in row {row} alone gives {share:.0%} of component {k + 1}; pass robust=True to keep "
        "outlying curves from shaping the components, and see FPCA.diagnose"
    )
