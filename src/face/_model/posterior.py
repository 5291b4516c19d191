"""Completing the projections of incomplete curves; `_kernels/fill.pyx` has the formula."""

import numpy as np

from .._kernels import fill as kernel
from .._kernels.threads import team
from .._summaries.blocks import batches
from .._typing import Floats

_STEPS_PER_CALL = 2**32  # about a second of work, so that Ctrl-C is answered


def fill(Z: Floats, deficits: Floats, hat: Floats, offset: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The expected projections had the curves been complete, and the sum of their covariances over σ².

    A complete curve's posterior mean is `hat` times its projection, plus `offset`.
    """
    size = len(hat)
    filled, smoothed, spread = Z.copy(), Z @ hat + offset, np.zeros((size, size))
    hat = np.ascontiguousarray(hat)
    for rows in batches(len(Z), max(_STEPS_PER_CALL // size**3, 8)):
        n_threads = min(team(len(Z) * size**2), len(Z))
        spread += kernel.fill(deficits[rows], hat, smoothed[rows], filled[rows], n_threads)
    return filled, spread
