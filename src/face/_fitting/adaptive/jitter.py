"""Edges whose timing varies from curve to curve.

Beyond the first few components, a step that comes early or late leaves residuals as rough as noise. They
are told from noise by lying where the mean is steep, in curves that have a component of shifts.
"""

import numpy as np

from .block import Block
from .separation import Separation

_MATTERS = 0.02  # of the curves' variance: the noise above its median
_CORRELATION = 0.7  # of the noise with the mean's steepness
_SHIFTS = 0.5  # of the mean's squared slope, that the components must explain


def ceiling_for_jitter(block: Block, found: Separation) -> float:
    """The most that is to count as noise at any point: infinity, unless edges jitter."""
    sample = block.sample
    noise = found.noise
    if not found.n_clear or noise.sum() < _MATTERS * sample.total or len(noise) < 3:
        return np.inf
    typical = float(np.partition(noise, len(noise) // 2)[len(noise) // 2])
    excess = np.maximum(noise - typical, 0).sum()
    if excess < max(_MATTERS * sample.total, noise.sum() / 2):
        return np.inf
    slopes = sample.domain.slopes(sample.summary.shift)
    steepness = np.linalg.norm(slopes, axis=0)
    if not np.ptp(steepness) or np.corrcoef(steepness, noise)[0, 1] < _CORRELATION:
        return np.inf
    along = slopes @ np.linalg.qr((found.clear @ block.loadings).T)[0]
    return typical if np.vdot(along, along) > _SHIFTS * (steepness @ steepness) else np.inf
