"""One curve in memory, as a server scores it. A summary's column sums would take most of the time."""

import numpy as np

from .._inputs.arrays import LARGEST_VALUE
from .._splines.design import Design
from .._typing import Floats, Sliceable


def project_single(Y: Sliceable, design: Design, shift: Floats) -> tuple[Floats, Floats | None] | None:
    """The projections and any missing Gram; None for other curves, and for those that need a message."""
    if type(Y) is not np.ndarray or len(Y) != 1 or Y.dtype.char not in "fd":
        return None
    x = Y[0] - shift
    missing = np.isnan(x)
    places = missing.nonzero()[0]
    x[places] = 0
    projections = design.project(x)
    sizes = np.abs(projections)
    if len(places) == len(x) or not sizes[sizes.argmax()] < LARGEST_VALUE:
        return None
    if not len(places):
        return projections[None], None
    stretch = np.array([places[0], places[-1] + 1], np.int64)
    return projections[None], design.weighted(design.point_weights * missing).gram_bands(stretch)
