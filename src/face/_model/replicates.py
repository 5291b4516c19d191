"""The bootstrap's replicates of a model, and the intervals that they give."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._splines.band import outer_band
from .._splines.design import Design
from .._summaries.blocks import batches
from .._typing import Floats

_CACHED_VALUES = 2**15  # deviations that are made at a time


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
    n_units
        How many curves or groups a resample has.
    """

    design: Design
    functions: Floats
    values: Floats
    fine: Floats
    n_units: int

    def margin(self, k: int, eigenfunctions: Floats, level: float, simultaneous: bool) -> Floats:
        """Half the width of the band of function k, where 0 is the mean."""
        design = self.design
        multiples, coefficients = np.hsplit(self.functions[:, k], [len(eigenfunctions)])
        products = multiples.T @ multiples @ eigenfunctions + 2 * design.expand(multiples.T @ coefficients)
        squares = (eigenfunctions * products).sum(axis=0)
        squares += design.variance(outer_band(coefficients.T, coefficients.T, design.width))
        spread = np.sqrt(squares.clip(0) / len(multiples))
        deviations = (
            multiples[batch] @ eigenfunctions + design.expand(coefficients[batch])
            for batch in batches(len(multiples), _CACHED_VALUES // len(spread))
        )
        return self._margin(spread, self.fine[k], level, deviations if simultaneous else None)

    def around_eigenvalues(self, values: Floats, level: float, simultaneous: bool) -> tuple[Floats, Floats]:
        """Symmetric in the cube root, on which scale a variance is nearly normal."""
        root = np.cbrt(values)
        deviations = np.cbrt(self.values) - root
        spread = np.sqrt((deviations**2).mean(axis=0))
        share = self._margin(spread, 0.0, level, [deviations] if simultaneous else None) / root
        return values * np.maximum(1 - share, 0) ** 3, values * (1 + share) ** 3

    def _margin(
        self, spread: Floats, fine: Floats | float, level: float, deviations: Iterable[Floats] | None
    ) -> Floats:
        """A multiple of the `spread`, which is the root mean square of the deviations, widened for `fine`.

        It holds at all points at once if it is given the deviations themselves, in batches of resamples.
        """
        from scipy.special import ndtri, stdtrit  # slow to import

        tail = (1 - level) / 2
        z = multiple = fine_multiple = -ndtri(tail)
        if deviations is not None and len(spread):
            scale = 1 / np.where(spread > 0, spread, np.inf)
            largest = np.concatenate([np.abs(rows * scale).max(axis=1) for rows in deviations])
            multiple = max(np.quantile(largest, level, method="higher"), z)
            fine_multiple = -ndtri(tail / len(spread))  # Bonferroni's bound
        # With few units, a resample varies less than a new sample would, and its spread is itself uncertain.
        dof = max(self.n_units - 1, 1)
        widening = -stdtrit(dof, tail) / (z or 1) * np.sqrt(1 + 1 / dof)
        return np.asarray(widening * np.hypot(multiple * spread, fine_multiple * np.sqrt(fine)))
