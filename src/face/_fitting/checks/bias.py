"""Whether the smoother takes much more from a component than chance would.

PGCV finds the λ that suits one curve, however many there are. So the sampling error falls as curves are
added, but the bias stays.
"""

import numpy as np

from ..._kernels.sums import add_all
from ..._summaries.moments import Moments
from ..noise import ERRORS, is_short, noise_bound, residual_noise
from ..rank import bulk_edge, spiked_model
from .facts import Remedies

_LEAST_BIAS = 0.1  # of an eigenvalue
_LEADING = 0.04  # of the signal; smaller components are expected to be smoothed much
_MOST = 0.5  # of the signal; to lose so much is wrong for any number of curves
_EVEN = 0.6  # of the allowed bias; any share gives a valid quick test, and it is sharpest near this one
_COORDINATES = 24  # of the largest variances are compared; the others hold little but noise
_CLEAR = 2.0  # times the largest eigenvalue of noise


def oversmoothed(moments: Moments, smoothing: float, remedies: Remedies) -> str | None:
    """A warning's text if this λ has such a bias, or None."""
    space = moments.space
    dof = moments.dof
    variances = moments.variances
    shrinkage = space.shrinkage(smoothing)
    squared = shrinkage * shrinkage
    kept = float(variances.dot(squared))
    allowed = max(ERRORS * (2 / dof) ** 0.5, _LEAST_BIAS)
    if allowed > _MOST and kept > (1 - _MOST) * add_all(variances):  # as with few curves
        return None
    noise = residual_noise(moments)
    if is_short(space):
        noise = min(noise, noise_bound(moments))
    else:
        # Losses of up to the share `even` in each coordinate take no more than that from any eigenvalue.
        even = _EVEN * min(allowed, _MOST)
        beyond = (variances - noise).dot(np.maximum(1 - even - squared, 0))
        if beyond < (min(allowed, _MOST) - even) * _LEADING * kept:  # as is usual on long curves
            return None

    largest = np.argsort(variances)[-_COORDINATES:]
    matrix = (
        moments.covariance.within(np.equal.outer(np.arange(len(variances)), largest) * 1.0)
        * moments.correction
    )
    shrinkage = shrinkage[largest]
    raw, smoothed = np.linalg.eigvalsh([matrix, matrix * shrinkage * shrinkage[:, None]])[:, ::-1]
    ratio = len(variances) / dof
    raw = raw[raw > _CLEAR * noise * bulk_edge(ratio)]
    if not (len(raw) and noise > 0):
        return None
    true = noise * spiked_model(raw / noise, ratio)[0]
    smoothed = smoothed[: len(true)]
    biases = (1 - smoothed / true) * (true > _LEADING * true.sum())
    worst = int(biases.argmax())
    is_beyond_chance = allowed < min(biases[worst], _MOST)
    if not (is_beyond_chance or smoothed.sum() < (1 - _MOST) * true.sum()):
        return None
    return (
        f"smoothing takes {biases[worst]:.0%} of eigenvalue {worst + 1} and bends its eigenfunction, which "
        f"is a bias well beyond the sampling error; {remedies.bias or remedies.adaptive}, or smoothing=0"
    )
