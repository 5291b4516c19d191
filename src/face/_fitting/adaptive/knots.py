"""Knots at grid points, halving the intervals in which splines cannot follow the loadings."""

import numpy as np
import scipy.linalg

from ..._splines.basis import DEFAULT_KNOTS, Basis, Recipe, as_period, make_basis
from ..._splines.design import Design
from ..._typing import Floats, Integers

# The set-up is cubic in the number of knots. A grid up to the second length may have one at every point.
_MOST_KNOTS = 800
_FULL_RESOLUTION = 1200

_FALSE_ALARMS = 0.02  # the chance of halving any interval for noise alone, in one round
_WINDOWS = 1, 8, 64  # intervals that are tested together; a misfit may be slight but widespread
_RIDGE = 1e-8  # of each diagonal entry; there may be more splines than points


def first_places(n_points: int) -> Integers:
    """The places of the first knots among the rising points: even in the index, not in t."""
    return np.linspace(0, n_points - 1, min(DEFAULT_KNOTS, n_points - 1) + 1).round().astype(np.int64)


def basis_at(rising: Floats, places: Integers, recipe: Recipe) -> Basis:
    """The basis with knots at these points."""
    start, stop = float(rising[0]), float(rising[-1])
    breaks = rising[places]
    period = as_period(recipe.period)
    if period is not None:
        meets_start = start + period - stop < (stop - rising[-2]) / 2
        breaks = np.append(breaks[: len(breaks) - meets_start], start + period)
    return make_basis(start, stop, len(rising) + recipe.degree + 1, breaks, recipe.degree, period)


def refine(rising: Floats, places: Integers, degree: int, loadings: Floats, precision: Floats) -> Integers:
    """More places, until the splines leave only noise of `loadings`, whose noise has this precision."""
    most = len(rising) if len(rising) <= _FULL_RESOLUTION else _MOST_KNOTS + 1
    while len(places) < most:
        excess = _significant_excess(rising, places, degree, loadings, precision)
        # An interval with no point inside can only be helped by its neighbours.
        lengths = np.diff(places)
        excess += np.convolve(excess * (lengths == 1), [1, 1, 0, 1, 1], "full")[2:-2]
        wanting = np.flatnonzero((excess > 0) & (lengths > 1))
        if not len(wanting):
            break
        # Near the limit, half of what is left is kept for the next round's most pressing intervals.
        spare = most - len(places)
        allowed = spare if most == len(rising) else max(spare // 2, min(spare, DEFAULT_KNOTS // 2))
        chosen = wanting[np.argsort(-excess[wanting], kind="stable")[:allowed]]
        places = np.union1d(places, places[chosen] + lengths[chosen] // 2)
    return places


def _significant_excess(
    rising: Floats, places: Integers, degree: int, loadings: Floats, precision: Floats
) -> Floats:
    """How much least squares leave in each interval beyond the noise, or 0 if that may be chance."""
    design = Design(basis_at(rising, places, Recipe(degree=degree)), rising).weighted(precision)
    gram = design.gram_band.T.copy()
    gram[0] += _RIDGE * np.maximum(gram[0], gram[0][gram[0] > 0].min())
    projections = np.array([design.project(loading) for loading in loadings])
    coefficients = scipy.linalg.solveh_banded(gram, projections.T, lower=True, check_finite=False).T
    residuals = loadings - design.expand(coefficients)
    residuals *= residuals
    residuals *= precision

    squares = np.add.reduceat(residuals, places[:-1], axis=1)
    dof = np.maximum(np.add.reduceat(precision > 0, places[:-1], dtype=float) - 1, 0)
    excess = squares - dof
    # Each component alone, and all together.
    tests = np.vstack([excess, excess.sum(axis=0)])
    test_dof = np.outer([1] * len(excess) + [len(excess)], np.maximum(dof, 0.5))
    found = np.zeros(tests.shape, bool)
    rarity = np.log(tests.size / _FALSE_ALARMS)
    for window in _WINDOWS:
        starts = np.arange(0, len(dof), window)
        pooled, pooled_dof = (np.add.reduceat(x, starts, axis=1) for x in (tests, test_dof))
        # Laurent and Massart's (2000) bound on a χ².
        beyond = pooled > 2 * np.sqrt(pooled_dof * rarity) + 2 * rarity
        here = beyond.repeat(window, axis=1)[:, : len(dof)] & (tests > np.sqrt(test_dof))
        found |= here
        tests = np.where(here, 0, tests)  # or one sharp peak would flag all its neighbourhood
    # Its share of all the excess, both in units of the noise and in those of the curves.
    relative = np.maximum(excess, 0).sum(axis=0) * found.any(axis=0)
    absolute = relative * np.maximum.reduceat(1 / np.where(precision > 0, precision, np.inf), places[:-1])
    return np.asarray(relative / (relative.sum() or 1) + absolute / (absolute.sum() or 1))
