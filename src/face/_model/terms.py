"""The coefficient functions of a regression, with all that their bands, tests and contrasts need."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._runtime.cached import cached_property
from .._runtime.tasks import in_parallel
from .._typing import Block, Floats
from .confidence import Multiplicity, least_p_value, t_multiples
from .leverage import degrees_of_freedom


@dataclass(frozen=True)
class Effects:
    """The smooth effects of p standardised covariates, at J points.

    Attributes
    ----------
    functions, covariance
        The effects (p x J), and the covariance of their errors at each point (p x p x J).
    sketches
        For each effect, the sketch of its errors that `confidence.py` describes, at some of the points. All
        have one scale at a point, so that they can be combined.
    leverages, root
        Each independent unit's share of the errors' covariance under the working model (units x p x p), for
        coefficients whose errors are uncorrelated; and the map from those to the effects.
    n_curves, n_groups
        The numbers of curves and of groups that had any data.
    seed
        The seed of the simulations for simultaneous bands.
    """

    functions: Floats
    covariance: Floats
    sketches: Block
    leverages: Floats
    root: Floats
    n_curves: int
    n_groups: int
    seed: int


@dataclass(frozen=True)
class Terms:
    """Linear combinations of the effects: the coefficients of a design matrix, or contrasts of those.

    Attributes
    ----------
    rows
        For each term, its multiples of the effects.
    dof, dof_shares
        For each term, its degrees of freedom if no value were missing; and the share of those that gaps leave
        at each point, or one column for all. That is 0 where the curves do not determine the regression.
    multiplicities
        For each term, what makes its band simultaneous.
    """

    effects: Effects
    rows: Floats
    dof: Floats
    dof_shares: Floats
    multiplicities: tuple[Multiplicity, ...]

    @classmethod
    def of(cls, effects: Effects, rows: Floats, dof_shares: Floats) -> "Terms":
        """The terms that have these rows."""
        dof, sketches = degrees_of_freedom(effects.leverages, rows @ effects.root), effects.sketches

        def simulate(row: Floats, row_dof: float) -> Multiplicity:
            first, last = np.flatnonzero(row)[[0, -1]]  # most terms are one effect
            sketch = np.tensordot(row[first : last + 1].astype(np.float32), sketches[first : last + 1], 1)
            return Multiplicity.of(sketch, row_dof, effects.functions.shape[1], effects.seed)

        tasks = [partial(simulate, *term) for term in zip(_scaled(rows)[0], dof, strict=True)]
        multiplicities = tuple(in_parallel(tasks, 8 * sketches.size, are_equal=True))
        return cls(effects, rows, dof, dof_shares, multiplicities)

    def combined(self, weights: Floats) -> "Terms":
        """Contrasts. Gaps leave each the least share of degrees of freedom that any of its terms has."""
        shares = np.array([self.dof_shares[row != 0].min(axis=0) for row in weights])
        return self.of(self.effects, weights @ self.rows, shares)

    @cached_property
    def coefficients(self) -> Floats:
        """A function for each term."""
        return self.rows @ self.effects.functions

    @cached_property
    def standard_errors(self) -> Floats:
        """The coefficients' standard errors, which are infinite where the curves do not determine them."""
        rows, sizes = _scaled(self.rows)
        variances = np.tensordot(rows[:, :, None] * rows[:, None], self.effects.covariance)
        return np.where(self.dof_shares > 0, sizes * np.sqrt(variances.clip(0)), np.inf)

    @cached_property
    def _dof_by_point(self) -> Floats:
        """The degrees of freedom at each point, to three digits, so that few quantiles are needed."""
        return np.maximum(self.dof[:, None] * self.dof_shares, 1).astype(np.float16).astype(float)

    def p_values(self) -> Floats:
        """For each term, the p-value of no effect at any point."""
        statistics = self.coefficients / np.maximum(self.standard_errors, np.finfo(float).tiny)
        terms = zip(self.multiplicities, statistics, self._dof_by_point, strict=True)
        return np.array([multiplicity.p_value(least_p_value(row, dof)) for multiplicity, row, dof in terms])

    def margins(self, level: float, simultaneous: bool) -> Floats:
        """Half the width of each term's band."""
        tails = [
            multiplicity.tail(level) if simultaneous else 1 - level for multiplicity in self.multiplicities
        ]
        return np.asarray(list(map(t_multiples, tails, self._dof_by_point)) * self.standard_errors)


def _scaled(rows: Floats) -> tuple[Floats, Floats]:
    """The rows over a column of their sizes, and that column. Covariates in any units then stay in range."""
    sizes = np.abs(rows).max(axis=1, keepdims=True)
    return rows / sizes, sizes
