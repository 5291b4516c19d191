"""Weights that turn sums over a grid into integrals."""

import numpy as np

from .._typing import Flags, Floats

HOLE = 20  # a spacing over this many times the typical one on both sides is a hole, and has no weight
EVEN_GRID = 1e-6  # relative; spacings of a grid that differ by less are equal but for rounding
_NEIGHBOURS = 32  # spacings on each side that say what is typical


def quadrature(t: Floats) -> Floats:
    """The width of each point's cell. Towards a hole a cell reaches only half the typical spacing."""
    weights = np.abs(np.gradient(t))
    spacings = np.abs(np.diff(t))
    if spacings.max() <= HOLE * spacings.min():
        return weights
    suspects = 1 + np.flatnonzero(spacings[1:-1] > HOLE * np.minimum(spacings[:-2], spacings[2:]))
    padded = np.pad(spacings, _NEIGHBOURS, constant_values=np.inf)
    windows = np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS)
    before = _typical(windows[suspects])
    after = _typical(windows[suspects + _NEIGHBOURS + 1])
    is_hole = spacings[suspects] > HOLE * np.maximum(before, after)
    holes = suspects[is_hole]

    rightwards = np.append(spacings, spacings[-1])
    leftwards = np.append(spacings[0], spacings)
    rightwards[holes] = before[is_hole]
    leftwards[holes + 1] = after[is_hole]
    beside = np.append(holes, holes + 1)
    weights[beside] = (leftwards[beside] + rightwards[beside]) / 2
    return weights


def _typical(windows: Floats) -> Floats:
    """The upper quartile of each row's finite values. With the median, long random grids would have holes."""
    places = 3 * (np.isfinite(windows).sum(axis=1) - 1) // 4
    return np.asarray(np.sort(windows, axis=1)[np.arange(len(windows)), places])


def without_unseen(weights: Floats, seen: Flags) -> Floats:
    """The weights, with zeros where cutting out the unseen points would leave a hole or move an end."""
    counted = np.cumsum(seen)  # the same for each unseen run and the point before it
    long = np.bincount(counted)[counted] > HOLE
    at_an_end = (counted == 0) | (counted == counted[-1])
    return np.where(~seen & (long | at_an_end), 0.0, weights)
