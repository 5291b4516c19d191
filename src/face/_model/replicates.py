"""The bootstrap's replicates of a model, and the intervals that they give."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._splines.band import outer_band
from .._splines.design import Design
from .._summaries.blocks import BATCH_VALUES, batches
from .._typing import Floats
from .confidence import SKETCH_ROWS, Multiplicity, folded, sketches_of, t_multiples


@dataclass(frozen=True)
class Replicates:
    """The resamples of a model.

    Attributes
    ----------
    design, functions
        For each resample, the change of the mean and then of each eigenfunction. It is a row of multiples
        of the model's eigenfunctions, and then coefficients of the splines of `design`.
    values
        For each resample, the eigenvalues.
    fine
        For the same functions, the variance at each point that is finer than those splines.
    n_units, dof
        How many curves or groups a resample has, and their degrees of freedom. Those are None in a pickle
        from before version 4, which keeps the simultaneous bands that it had.
    """

    design: Design
    functions: Floats
    values: Floats
    fine: Floats
    n_units: int
    dof: float | None

    def margin(self, k: int, eigenfunctions: Floats, level: float, simultaneous: bool) -> Floats:
        """Half the width of the band of function k, where 0 is the mean."""
        design, count = self.design, len(eigenfunctions)
        multiples, coefficients = np.hsplit(self.functions[:, k], [count])
        products = multiples.T @ multiples @ eigenfunctions + 2 * design.expand(multiples.T @ coefficients)
        squares = (eigenfunctions * products).sum(axis=0)
        squares += design.variance(outer_band(coefficients.T, coefficients.T, design.width))
        spread = np.sqrt(squares.clip(0) / len(multiples))

        def at_points(rows: Floats) -> Floats:
            return rows[:, :count] @ eigenfunctions + design.expand(rows[:, count:])

        return self._margin(self.functions[:, k], at_points, spread, self.fine[k], level, simultaneous)

    def around_eigenvalues(self, values: Floats, level: float, simultaneous: bool) -> tuple[Floats, Floats]:
        """Symmetric in the cube root, on which scale a variance is nearly normal."""
        root = np.cbrt(values)
        deviations = np.cbrt(self.values) - root
        spread = np.sqrt((deviations**2).mean(axis=0))
        share = self._margin(deviations, np.asarray, spread, 0.0, level, simultaneous) / root
        return values * np.maximum(1 - share, 0) ** 3, values * (1 + share) ** 3

    def _margin(
        self,
        deviations: Floats,
        at_points: Callable[[Floats], Floats],
        spread: Floats,
        fine: Floats | float,
        level: float,
        simultaneous: bool,
    ) -> Floats:
        """A multiple of the `spread`, widened for the `fine` variance.

        The spread is the root mean square, at each point, of what `at_points` makes of the deviations.
        """
        dof, n_points = self.dof or max(self.n_units - 1, 1), len(spread)
        if not (simultaneous and n_points):
            multiples = t_multiples(1 - level, dof).repeat(2)
        elif self.dof is None:
            multiples = _unstudentised(deviations, at_points, spread, level, dof)
        else:
            (sketch,) = sketches_of(at_points(folded(deviations, SKETCH_ROWS))[None])
            multiplicity = Multiplicity.of(sketch, dof, n_points, seed=0)
            tails = multiplicity.tail(level), (1 - level) / n_points  # the second is Bonferroni's bound
            multiples = np.array([t_multiples(tail, dof) for tail in tails])
        # With few units, a resample varies less than a new sample would.
        return np.asarray(
            np.sqrt(1 + 1 / dof) * np.hypot(multiples[0] * spread, multiples[1] * np.sqrt(fine))
        )


def _unstudentised(
    deviations: Floats, at_points: Callable[[Floats], Floats], spread: Floats, level: float, dof: float
) -> Floats:
    """The two multiples of a pickle from before version 4. They are too small if the units are few."""
    scale = 1 / np.where(spread > 0, spread, np.inf)
    parts = (deviations[batch] for batch in batches(len(deviations), BATCH_VALUES // len(spread)))
    largest = np.concatenate([np.abs(at_points(rows) * scale).max(axis=1) for rows in parts])
    normal, bonferroni = (float(t_multiples((1 - level) / count, np.inf)) for count in (1, len(spread)))
    multiples = np.array([max(np.quantile(largest, level, method="higher"), normal), bonferroni])
    return np.asarray(multiples * t_multiples(1 - level, dof) / (normal or 1))
