"""Principal components, and their scores (the paper's Theorems 1 and 2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._kernels.banded import ridge_map
from .._typing import Floats


@dataclass(frozen=True)
class Components:
    """Eigenvalues, spline coefficients of the eigenfunctions (rows), and the sum of all eigenvalues.

    Where the noise is uneven, the components are not orthogonal under its precision, and those that are left
    out would leak into the scores. So the first few of them are remembered as `dropped`.
    `further` has the eigenvalues of all that are left out, as far as they are known, or is a function that
    finds them. Only `summary` and saving need those.
    """

    values: Floats
    coefficients: Floats
    total: float
    dropped: "Components | None" = None
    further: Floats | Callable[[], Floats] | None = None

    @classmethod
    def none(cls, size: int) -> "Components":
        """No components, for a basis of this size."""
        return cls(np.empty(0), np.empty((0, size)), 0.0)

    @classmethod
    def side_by_side(cls, lines: Sequence["Components"]) -> "Components":
        """The components that have these parts on consecutive lines."""
        dropped = [line.dropped for line in lines if line.dropped is not None]
        coefficients = np.hstack([line.coefficients for line in lines])
        return replace(
            lines[0], coefficients=coefficients, dropped=cls.side_by_side(dropped) if dropped else None
        )

    def mapped(self, function: Callable[[Floats], Floats]) -> "Components":
        """The components whose coefficients, and any dropped ones', are this function of these."""
        dropped = None if self.dropped is None else self.dropped.mapped(function)
        return replace(self, coefficients=function(self.coefficients), dropped=dropped)

    def scaled(self, units: Floats | float, variance: float) -> "Components":
        """The components with their coefficients times `units`, and their eigenvalues times `variance`."""
        dropped = None if self.dropped is None else self.dropped.scaled(units, variance)
        further = partial(_times_further, variance, self)
        return Components(
            variance * self.values, self.coefficients * units, variance * self.total, dropped, further
        )

    def first(self, count: int, remember: bool) -> "Components":
        """The leading components, which may `remember` the others."""
        rest = Components(self.values[count:], self.coefficients[count:], self.total)
        dropped = rest if remember and len(rest.values) else None
        further = np.concatenate([rest.values, self.further_values()])
        kept = self.values[:count].copy(), self.coefficients[:count].copy()
        return Components(*kept, self.total, dropped, further)

    def further_values(self) -> Floats:
        """The eigenvalues that are left out."""
        if self.further is None:
            return np.empty(0)
        return self.further() if callable(self.further) else self.further

    def with_dropped(self) -> "Components":
        """The kept and the dropped components together."""
        if self.dropped is None:
            return self
        values = np.concatenate([self.values, self.dropped.values])
        return Components(values, np.concatenate([self.coefficients, self.dropped.coefficients]), self.total)

    @property
    def unexplained(self) -> float:
        """The variance of all the components that are left out."""
        return max(self.total - sum(self.values.tolist()), 0.0)

    @property
    def loadings(self) -> Floats:
        """A column for each component, whose outer products sum to the coefficients' covariance."""
        return self.coefficients.T * np.sqrt(self.values)

    def blup_map(self, gram: Floats, noise: float) -> Floats:
        """The matrix that takes a complete curve's B'y to its BLUP scores, (Ψ'Ψ + σ² Λ⁻¹)⁻¹ Ψ'y.

        `gram` is the band of B'B. On an even grid Ψ'Ψ is diagonal and this is Theorem 2.
        """
        if self.dropped is not None:
            return self.with_dropped().blup_map(gram, noise)[:, : len(self.values)]
        if not len(self.values):
            return self.coefficients.T
        blup = ridge_map(np.ascontiguousarray(self.coefficients), gram, self.values, noise)
        if blup is None:
            raise np.linalg.LinAlgError(
                "the scores are not determined: the model has no noise, and its components are not "
                "independent on the grid"
            )
        return blup


def _times_further(factor: float, components: Components) -> Floats:
    return factor * components.further_values()
