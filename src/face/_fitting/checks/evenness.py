"""Spikes, narrow features and uneven noise all show as a place where the splines leave much more."""

import numpy as np

from ..._splines.band import outer_band
from ..._splines.space import Space
from ..._summaries.moments import Moments
from ..._typing import Floats
from ..noise import ERRORS
from .facts import Columns, Remedies
from .resolution import is_rough

_NEGLIGIBLE = 1e-3  # of the curves' variance; if the splines leave less, it does not matter what that is
_CROSS = 0.5  # over the squared order: the share of a squared step that a spline's weights turn into error
_UNEVEN = 3.0  # times the lower quartile of what they leave along the grid


def _spare(space: Space) -> tuple[Floats, Floats]:
    """Under each spline, the share of white noise that least squares leave; and its degrees of freedom."""
    design = space.design
    spare = design.project(1 - design.variance(outer_band(space.transform, space.transform, design.width)))
    return np.where(spare > 0.1, spare, np.inf), np.maximum(2 * spare, 0.1)


def uneven(moments: Moments, columns: Columns, remedies: Remedies) -> str | None:
    """A warning's text if there is such a place, or None."""
    space = moments.space
    if columns.squares is None or space.spare_points < len(space.s) / 2:
        return None
    if not moments.residual > _NEGLIGIBLE * moments.total:
        return None
    design = space.design
    band = columns.coefficient_band(moments)
    explained = design.variance(band)
    observed = columns.observed
    if observed is None:
        left = columns.squares / columns.weight - explained
        error: Floats | float = 0.0
    else:  # the curves that observe a point are only a sample of those that the moments stand for
        left = columns.squares / np.maximum(observed, 1) - explained
        error = design.project(
            explained * np.sqrt(2 / np.maximum(observed, 0.1) - 2 / columns.weight + 1e-12)
        )
    spare, dof = space.derived(_spare)
    local = design.project(left) / spare
    if local[local.argmax()] < _UNEVEN * local[local.argmin()]:  # as in most fits
        return None
    errors = ERRORS * np.sqrt(2 / moments.dof / dof)
    at_least, at_most = _range_of(
        local, ERRORS * error / spare, _cross_term(band, design.order) / moments.dof / spare
    )
    at_least, at_most = at_least / (1 + errors), at_most * (1 + errors)
    known = np.sort(at_most[spare < np.inf])
    typical = max(known[len(known) // 4], _NEGLIGIBLE**2 * moments.total / space.n_points)
    worst = int(at_least.argmax())
    if at_least[worst] < _UNEVEN * typical:
        return None

    excess = np.maximum(left - _UNEVEN * typical, 0) * design.point_weights
    padded = np.pad(np.abs(left), 2, mode="reflect")
    alone = excess * (left > 2 * _UNEVEN * np.maximum(padded[:-4], padded[4:]))
    if alone.sum() > excess.sum() / 2 and remedies.spikes:
        return (
            f"{np.count_nonzero(alone)} single point(s) vary far more than their neighbours, most at "
            f"t = {design.t[alone.argmax()]:g}, and that distorts the components; {remedies.spikes} if they "
            f"are spikes, or {remedies.adaptive} if they are real narrow peaks"
        )
    under_worst = np.flatnonzero((design.first <= worst) & (worst < design.first + design.order))
    place = design.t[under_worst[left[under_worst].argmax()]]
    cause = (
        "features are narrower than the knots"
        if is_rough(moments)
        else "the noise is uneven, or features are too narrow"
    )
    return (
        f"near t = {place:g} the splines leave {local[worst] / typical:,.0f} times the variance that they "
        f"leave elsewhere: {cause}, so the components and bands are in doubt; {remedies.adaptive}"
    )


def _cross_term(band: Floats, order: int) -> Floats:
    """Under each spline, the variance of a fit times a unit residual, from a band of the fits' moments.

    What the splines leave is found as Σ y² - Σ fit², which is the residuals' squares plus twice that product.
    It is zero where the fits are level, and otherwise grows with the steps between their coefficients.
    """
    if order == 1:  # a step function is level under each of its splines
        return np.zeros(len(band))
    steps = np.maximum(band[:-1, 0] + band[1:, 0] - 2 * band[:-1, 1], 0)
    padded = np.pad(steps, 1, mode="edge")
    return np.asarray(_CROSS / order**2 * (padded[:-1] + padded[1:]) / 2)


def _range_of(local: Floats, margin: Floats, cross: Floats) -> tuple[Floats, Floats]:
    """The least and most v that could give `local`, within `margin` and one error of 2 √(v cross)."""
    least = np.sqrt(np.maximum(local - margin, 0) + cross) - np.sqrt(cross)
    most = np.sqrt(np.maximum(local + margin + cross, 0)) + np.sqrt(cross)
    return least**2, most**2
