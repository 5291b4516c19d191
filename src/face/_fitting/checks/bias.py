"""Whether the smoother takes much more from a component than chance would.

PGCV finds the λ that suits one curve, however many there are. So the sampling error falls as curves are
added, but the bias stays.
"""

import numpy as np

from ..._model.prior import spiked_model
from ..._summaries.moments import Moments
from ..noise_bound import is_short, noise_bound, spectrum
from .facts import ERRORS, Remedies

_LEAST_BIAS = 0.1  # of an eigenvalue
_LEADING = 0.04  # of the signal; smaller components are expected to be smoothed much
_MOST = 0.5  # of the signal; to lose so much is wrong for any number of curves
_CLEAR = 2.0  # times the largest eigenvalue of noise


def oversmoothed(moments: Moments, smoothing: float, remedies: Remedies) -> str | None:
    """The doubt, if it does with this λ."""
    space = moments.space
    dof = moments.dof
    shrinkage = space.shrinkage(smoothing)
    allowed = max(ERRORS * (2 / dof) ** 0.5, _LEAST_BIAS)
    noise = moments.residual_variance()
    signal = moments.variances * moments.correction - noise
    total = float(signal.sum())
    if is_short(space):
        noise = min(noise, noise_bound(moments))
    else:
        by_chance = ERRORS * noise * (2 * len(signal) / dof) ** 0.5
        if total - signal @ shrinkage**2 < max(allowed * _LEADING * total, by_chance):  # as in most fits
            return None

    ratio = len(signal) / dof
    raw = spectrum(moments, np.ones(len(signal)))
    raw = raw[raw > _CLEAR * noise * (1 + ratio**0.5) ** 2]
    if not (len(raw) and noise > 0):
        return None
    true = noise * spiked_model(raw / noise, ratio)[0]
    smoothed = spectrum(moments, shrinkage)[: len(true)]
    biases = (1 - smoothed / true) * (true > _LEADING * true.sum())
    worst = int(biases.argmax())
    if biases[worst] < allowed and smoothed.sum() > (1 - _MOST) * true.sum():
        return None
    return (
        f"smoothing takes {biases[worst]:.0%} of eigenvalue {worst + 1} and bends its eigenfunction, which "
        f"is a bias well beyond the sampling error; {remedies.adaptive}, or smoothing=0"
    )
