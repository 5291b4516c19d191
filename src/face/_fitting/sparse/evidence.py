"""The E step of the mixed model: what the curves say about a covariance and a mean."""

from dataclasses import dataclass, fields

import numpy as np

from ..._inputs.ragged import Ragged
from ..._linalg.products import crossproduct
from ..._model.posterior import Prior
from ..._runtime.cached import cached_property
from ..._splines.design import Design
from ..._summaries.ragged import summarise_ragged
from ..._typing import Floats, Integers

LEAST_NOISE = 1e-8  # of the mean square of the values; keeps the solves regular for noise-free curves


@dataclass(frozen=True)
class Subjects:
    """For each curve B'y, the band of B'B, y'y, its number of values, and its weight."""

    projections: Floats
    grams: Floats
    squares: Floats
    counts: Integers
    weights: Floats

    @classmethod
    def of(cls, curves: Ragged, design: Design, centre: Floats, weights: Floats) -> "Subjects":
        """The summary of curves less `centre`; that and `design` are at their times."""
        squares = np.bincount(curves.owners, (curves.values - centre) ** 2, len(weights))
        return cls(
            *summarise_ragged(curves, design, centre), np.asarray(squares, float), curves.counts, weights
        )

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: slice | Integers) -> "Subjects":
        return Subjects(*(np.ascontiguousarray(getattr(self, field.name)[rows]) for field in fields(self)))

    @cached_property
    def least_noise(self) -> float:
        """The floor of σ²."""
        return LEAST_NOISE * float(self.weights @ self.squares) / self.n_values

    @cached_property
    def n_values(self) -> float:
        """The weighted number of values."""
        return float(self.weights @ self.counts)


@dataclass(frozen=True)
class Evidence:
    """Weighted sums over curves, where V is the covariance of a curve's values over σ² and e = y - B mean.

    Attributes
    ----------
    score, score_squares, information
        The sums of u = B'V⁻¹e, of u u', and of B'V⁻¹B.
    quadratic, log_determinant
        The sums of e'V⁻¹e and of log det V.
    residual, dof
        The sum of squares that the posterior means leave, and the degrees of freedom that they take.
    means
        The posterior means of the coefficients, with a row for each curve.
    """

    score: Floats
    score_squares: Floats
    information: Floats
    quadratic: float
    log_determinant: float
    residual: float
    dof: float
    means: Floats


def e_step(subjects: Subjects, prior: Prior, mean: Floats) -> Evidence:
    """The evidence of the curves under this prior and mean."""
    size = len(mean)
    # `condition` takes a curve's B'B as a common one less a missing part M. Here the common one is zero, so M
    # is -B'B, and the `filled` projection B'y + M E[x] is the residual's, which is u.
    nothing = np.zeros(subjects.grams.shape[1:])
    score = np.zeros(size)
    score_squares, information = np.zeros((2, size, size))
    means = np.empty(subjects.projections.shape)
    sums = np.zeros(4)
    for rows in prior.batches(len(subjects), with_scatter=True):
        weights = subjects.weights[rows]
        posterior = prior.condition(
            nothing, subjects.projections[rows], -subjects.grams[rows], mean=mean, weights=weights
        )
        weighted = posterior.filled * weights[:, None]
        score += weighted.sum(axis=0)
        score_squares += crossproduct(weighted, posterior.filled)
        information -= posterior.scatter
        means[rows] = posterior.means
        squares = subjects.squares[rows]
        sums += [
            squares - posterior.density_gains,
            posterior.log_determinants,
            squares - posterior.fit_gains,
            posterior.dof,
        ] @ weights
    quadratic, log_determinant, residual, dof = sums.tolist()
    return Evidence(score, score_squares, information, quadratic, log_determinant, residual, dof, means)


def posterior_means(subjects: Subjects, prior: Prior, mean: Floats) -> Floats:
    """The `means` of `e_step`, at less cost."""
    nothing = np.zeros(subjects.grams.shape[1:])
    batches = ((subjects.projections[rows], -subjects.grams[rows]) for rows in prior.batches(len(subjects)))
    return np.vstack([prior.condition(nothing, *batch, mean=mean).means for batch in batches])
