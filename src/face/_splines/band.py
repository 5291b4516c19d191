"""Symmetric band matrices, stored by rows from the diagonal rightwards: G[a, a + k] = band[a, k]."""

import numpy as np

from .._kernels import banded
from .._typing import Floats


def to_dense(band: Floats) -> Floats:
    """The whole matrix."""
    return banded.to_dense(band)


def to_band(dense: Floats, width: int) -> Floats:
    """The inverse of `to_dense`."""
    band = np.zeros((len(dense), width))
    for k in range(min(width, len(dense))):
        band[: len(dense) - k, k] = dense.diagonal(k)
    return band


def band_product(bands: Floats, x: Floats) -> Floats:
    """Each row of x times its banded matrix, or times the one matrix."""
    return banded.times(bands.reshape(-1, *bands.shape[-2:]), x)


def outer_band(left: Floats, right: Floats, width: int) -> Floats:
    """The band of a symmetric left right'."""
    return banded.outer(np.ascontiguousarray(left), np.ascontiguousarray(right), width)
