"""Whether what lies outside the splines is signal, which the fit has taken for noise."""

import numpy as np

from ..._summaries.moments import Moments
from ..._typing import Floats
from ..noise import ERRORS, is_short, noise_bound, residual_noise, roughest_variance
from .facts import Remedies

_ROUGH = 3.0  # times the variance of white noise
_UNRESOLVED = 0.01  # of the variance: left outside splines whose roughest quarter is still full of signal
_LOST = 0.05  # of the variance: shown in other ways to be more than white noise
_LAG = 3  # points; noise that is only a little correlated has none left here
_CORRELATED = 0.2
_LONG = 4  # spare points for each spline; with fewer, even the residuals of white noise correlate at that lag


def unresolved(moments: Moments, example: Floats, remedies: Remedies) -> str | None:
    """A warning's text, or None. `example` is that of `Columns`."""
    total = moments.total
    share = moments.residual / total
    if share < _UNRESOLVED:
        return None
    if not (is_rough(moments) or max(_correlated(moments, example), _too_large(moments)) > _LOST * total):
        return None
    return (
        f"the curves have structure finer than the knots along much of the grid: {share:.0%} of their "
        f"variance lies outside the splines, and is taken for noise; {remedies.adaptive}, or more knots"
    )


def is_rough(moments: Moments) -> bool:
    """Whether the roughest splines are still full of signal."""
    if not moments.space.s[0] < moments.space.s[-1] / 2:  # a ridge penalty does not sort by roughness
        return False
    n_roughest = max(len(moments.variances) // 4, 1)
    error = ERRORS * (2 / moments.dof * (1 / n_roughest + 1 / max(moments.space.spare_points, 1))) ** 0.5
    return bool(
        roughest_variance(moments) * moments.correction > _ROUGH * (1 + error) * residual_noise(moments)
    )


def _correlated(moments: Moments, example: Floats) -> float:
    """The sum of squares outside the splines that neighbours share, as in the rows of a flattened image."""
    space = moments.space
    if space.spare_points < _LONG * len(space.s):
        return 0.0
    noise = residual_noise(moments)
    steps = example.dot(example) - example[_LAG:].dot(example[:-_LAG])
    if steps * moments.correction > (1 - _CORRELATED) * noise * len(example):  # as in most fits
        return 0.0
    left = example - space.design.expand(space.transform @ (space.design.project(example) @ space.transform))
    left *= space.design.point_weights > 0
    squares = float(left @ left)
    correlation = float(left[_LAG:] @ left[:-_LAG]) / (squares or 1)
    if correlation < max(_CORRELATED, ERRORS / np.sqrt(len(left))):
        return 0.0
    return correlation * min(squares * moments.correction, moments.residual)


def _too_large(moments: Moments) -> float:
    """On a short grid, the sum of squares outside the splines that no white noise inside them matches."""
    if not is_short(moments.space):
        return 0.0
    return moments.residual - moments.space.spare_points * noise_bound(moments)
