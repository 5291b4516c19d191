"""How many knots the covariance needs: as few as leave nothing of the curves that more would find."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._inputs.ragged import Ragged
from ..._model.posterior import Prior
from ..._splines.basis import Basis
from ..._splines.design import Design
from ..._typing import Floats
from .evidence import Subjects, weigh

_RIDGE = 1e-6  # of one point's precision: least squares, in effect, that survives an empty interval
_SIGNIFICANT = 2.5  # standard errors
_NEGLIGIBLE = 1e-6  # of the curves' sum of squares; without noise, any refinement would be significant


def coarsest_adequate(bases: Sequence[Basis], curves: Ragged, weights: Floats) -> Basis:
    """The first of ever finer bases that no later one beats, by an F test of each curve's least squares."""
    if len(bases) == 1:
        return bases[0]
    fits = []
    for basis in bases:
        design = Design(basis, curves.times)
        subjects = Subjects.of(curves, design, np.zeros(len(curves.times)), weights)
        ridge = np.zeros((basis.size, design.width))
        ridge[:, 0] = _RIDGE
        found = weigh(subjects, Prior(np.zeros((basis.size, 0)), 1.0, ridge), np.zeros(basis.size))
        fits.append((found.residual, found.dof))
    negligible = _NEGLIGIBLE * float(weights @ subjects.squares)

    def beats(fine: tuple[float, float], coarse: tuple[float, float]) -> bool:
        spent = max(fine[1] - coarse[1], 1.0)
        left = max(subjects.n_values - fine[1], 1.0)
        expected = (spent + _SIGNIFICANT * np.sqrt(2 * spent * (1 + spent / left))) * fine[0] / left
        return bool(coarse[0] - fine[0] > expected + negligible)

    adequate = (not any(beats(fine, coarse) for fine in fits[k + 1 :]) for k, coarse in enumerate(fits))
    return next(itertools.compress(bases, adequate))
