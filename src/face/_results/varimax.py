"""Kaiser's varimax rotation, under the quadrature."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from .immutable import freeze_arrays

_MAX_SWEEPS = 200
_SETTLED_ANGLE = 1e-10  # radians


class Rotated(NamedTuple):
    """Orthonormal functions that each keep to a part of the domain, from `varimax`. Immutable.

    Attributes
    ----------
    functions : ndarray of shape (N, J)
        For channels and images, in the form that was fitted.
    scores : ndarray of shape (I, N), or None
    variances : ndarray of shape (N,)
    """

    functions: Any
    scores: Floats | None
    variances: Floats

    def __getstate__(self) -> bool:
        return True  # Any state makes a pickle call `__setstate__`.

    def __setstate__(self, _: bool) -> None:
        freeze_arrays(self)


def varimax(functions: Floats, weights: Floats, values: Floats, scores: Floats | None) -> Rotated:
    """Turn each pair of functions by the angle that makes their fourth powers greatest, until none turns."""
    rotated = functions.copy()
    rotation = np.eye(len(functions))
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for pair in np.transpose(np.triu_indices(len(functions), 1)):
            angle = float(np.angle(weights @ (rotated[pair[0]] + 1j * rotated[pair[1]]) ** 4)) / 4
            turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            rotated[pair] = turn @ rotated[pair]
            rotation[pair] = turn @ rotation[pair]
            largest = max(largest, abs(angle))
        if largest < _SETTLED_ANGLE:
            break
    variances = rotation**2 @ values
    order = np.argsort(-variances, kind="stable")
    signs = np.where(rotated[order] ** 3 @ weights < 0, -1.0, 1.0)[:, None]  # the main lobe points up
    turned = None if scores is None else scores @ (signs * rotation[order]).T
    return Rotated(signs * rotated[order], turned, variances[order])
