"""The second pass of an adaptive fit; `_kernels/tiles.h` has the formula."""

import numpy as np

from .._kernels.loadings import regress
from .._kernels.threads import team, use_avx2
from .._typing import Block, Floats, Sliceable
from .reading import add_up, over_curves


def loadings_and_roughness(
    Y: Sliceable, shift: Floats, weights: Floats, scores: Floats, guess: Floats | None, progress: bool
) -> tuple[Floats, Floats, Floats]:
    """Read Y once, for the loadings, the roughness, and the weight that gaps take from it.

    They are of Y - shift less `scores` times `guess`, which may be None if nothing is missing.
    """
    rank = scores.shape[1]
    spare = -rank % 4  # the kernel takes four at a time
    padded = np.pad(scores, ((0, 0), (0, spare)))
    padded_guess = None if guess is None else np.pad(guess, ((0, spare), (0, 0)))

    def totals(values: Block, rows: slice) -> Floats:
        own = np.ascontiguousarray(padded[rows])
        return regress(values, shift, weights[rows], own, padded_guess, team(values.size), use_avx2())

    found = over_curves(Y, totals, add_up, progress)
    return found[:rank], found[-2], found[-1]
