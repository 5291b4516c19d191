"""Which knots the covariance needs: as few as leave nothing of the curves that more would find.

An F test chooses from 12 to 100 intervals, and those whose residuals stand out are then halved.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._inputs.ragged import Ragged
from ..._model.posterior import Prior
from ..._splines.basis import Basis
from ..._splines.design import Design
from ..._typing import Floats
from .evidence import Subjects, e_step

_RIDGE = 1e-6  # of one point's precision: least squares, in effect, that survives an empty interval
_SIGNIFICANT = 2.5  # standard errors
_NEGLIGIBLE = 1e-6  # of the curves' sum of squares; without noise, any refinement would be significant
_STANDS_OUT = 3  # times the usual mean square of the residuals
_MOST_INTERVALS = 160  # the cost is cubic in their number


class _LeastSquares(NamedTuple):
    """Each curve's own fit: the residual of every value, and the degrees of freedom that the fits take."""

    design: Design
    residuals: Floats
    dof: float

    @classmethod
    def of(cls, basis: Basis, curves: Ragged) -> "_LeastSquares":
        design = Design(basis, curves.times)
        subjects = Subjects.of(curves, design, np.zeros(len(curves.times)), np.ones(len(curves.counts)))
        ridge = np.zeros((basis.size, design.width))
        ridge[:, 0] = _RIDGE
        found = e_step(subjects, Prior(np.zeros((basis.size, 0)), 1.0, ridge), np.zeros(basis.size))
        return cls(design, curves.values - design.expand_ragged(found.means, curves.owners), found.dof)

    def beats(self, coarse: "_LeastSquares", curves: Ragged) -> bool:
        """By an F test."""
        spent = max(self.dof - coarse.dof, 1.0)
        left = max(len(curves.values) - self.dof, 1.0)
        own, other = self.residuals @ self.residuals, coarse.residuals @ coarse.residuals
        expected = (spent + _SIGNIFICANT * np.sqrt(2 * spent * (1 + spent / left))) * own / left
        return bool(other - own > expected + _NEGLIGIBLE * curves.values @ curves.values)


def coarsest_adequate(bases: Sequence[Basis], curves: Ragged, may_add_knots: bool) -> Basis:
    """The first of ever finer bases that no later one beats; and then more knots at any narrow features."""
    if len(bases) == 1 and not may_add_knots:
        return bases[0]
    fits = [_LeastSquares.of(basis, curves) for basis in bases]
    best = next(
        coarse
        for k, coarse in enumerate(fits)
        if not any(fine.beats(coarse, curves) for fine in fits[k + 1 :])
    )
    while may_add_knots and (basis := _split_where_poor(best)) is not None:
        finer = _LeastSquares.of(basis, curves)
        if not finer.beats(best, curves):
            break
        best = finer
    return best.design.basis


def _split_where_poor(fit: _LeastSquares) -> Basis | None:
    """The basis with a knot in each interval whose residuals stand out, or None if there is none."""
    basis = fit.design.basis
    edges = np.array(basis.edges)
    counts = np.bincount(fit.design.first, minlength=len(edges) - 1)
    squares = np.bincount(fit.design.first, fit.residuals**2, len(counts)) / np.maximum(counts, 1)
    poor = np.flatnonzero(squares > _STANDS_OUT * np.median(squares[counts > 0]))
    if not 0 < len(poor) <= _MOST_INTERVALS - len(counts):
        return None
    return replace(
        basis, edges=tuple(np.sort(np.append(edges, (edges[poor] + edges[poor + 1]) / 2)).tolist())
    )
