"""The Gaussian model of a curve, and its posterior; `_kernels/posterior.h` has the formulas."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from .._kernels.posterior import condition
from .._runtime.tasks import in_parallel
from .._runtime.threads import threads, threads_for
from .._splines.band import band_product
from .._summaries.blocks import BATCH_VALUES, batches
from .._summaries.summary import Summary
from .._typing import Floats, Integers

NOISE_FLOOR = 1e-10  # of the signal's variance; keeps the solves regular for noise-free curves
FEW_CURVES = 8  # the kernel takes so many at once; more that are complete gain by sharing their work

_STEPS_PER_CALL = 2**31  # about a second of work, so that Ctrl-C is answered
_COEFFICIENTS_PER_CALL = 2**16  # so that a batch's missing Grams stay in cache
_BAND_STEPS = 16  # for each coefficient and right-hand side
_STEPS_PER_READ = 4  # in the time that the pass takes for one value


class Posterior(NamedTuple):
    """What some curves say about their coefficients x. Variances are in units of the noise's.

    Attributes
    ----------
    means, filled
        E[x], and the expected B'y had the curve been complete.
    fit_gains, density_gains
        What to take from y'y to get the residual sum of squares, and the quadratic form of y's density.
    log_determinants
        Of the covariance of y, for a prior without a banded part.
    dof, scatter
        If asked for, the degrees of freedom tr(Cov[x] G) that each curve's fit takes, and the weighted sum
        of the covariances of `filled`.
    covariances
        If asked for, a band of each Cov[x].
    scores, informations
        If asked for, the mean and the precision of each curve's ξ, which are 0 and I under the prior.
    """

    means: Floats
    filled: Floats
    fit_gains: Floats
    density_gains: Floats
    log_determinants: Floats
    dof: Floats
    scatter: Floats
    covariances: Floats
    scores: Floats
    informations: Floats


@dataclass(frozen=True)
class Prior:
    """Spline coefficients about the mean, which are observed with white noise of variance `noise`.

    Their covariance is L L' + noise Q⁻¹, where L is `loadings` and Q the band `precision`. Without
    `precision` the second term is zero. `remainder` is the variance of the signal that is finer than the
    splines, as the coefficients of a spline and in units of `noise`, of which it is a part. If
    `noise_by_curve`, a curve may be noisier than `noise` says, and bands then go by its own residuals.
    """

    loadings: Floats
    noise: float
    precision: Floats | None = None
    remainder: Floats | None = None
    noise_by_curve: bool = False

    @cached_property
    def _scaled_loadings(self) -> Floats:
        return np.ascontiguousarray(self.loadings / self.noise**0.5, float)

    def condition(
        self,
        gram: Floats,
        projections: Floats,
        missing: Floats | None = None,
        *,
        mean: Floats | None = None,
        weights: Floats | None = None,
        covariance_width: int = 0,
        with_scores: bool = False,
    ) -> Posterior:
        """The posterior of one curve or more, whose Grams are the band `gram` less each one's `missing`.

        `weights` asks for the scatter, and `covariance_width` for the covariances.
        """
        n_curves, size = projections.shape
        means, filled, terms, scatter, covariances, scores, informations = condition(
            self._scaled_loadings,
            self.precision,
            np.zeros(size) if mean is None else mean,
            gram,
            np.zeros((1, *gram.shape)) if missing is None else missing,
            np.ascontiguousarray(projections),
            weights,
            covariance_width,
            with_scores,
            min(threads_for(self.work(n_curves, weights is not None)), n_curves),
        )
        fit_gains, density_gains, log_determinants, dof = terms.T
        if with_scores:
            scores /= self.noise**0.5
        asked = scatter, covariances, scores, informations
        return Posterior(means, filled, fit_gains, density_gains, log_determinants, dof, *asked)

    def covariance_along(self, gram: Floats, rows: Floats) -> Floats:
        """X Cov[x] X' for one curve with the band `gram` and any rows X, in units of the noise's variance.

        `condition` would factorise the curve again for each row.
        """
        return np.asarray(self._times_covariance(gram)(rows) @ rows.T)

    def for_complete(self, gram: Floats, covariance_width: int = 0) -> Callable[[Floats], Posterior]:
        """`condition` as a function of the projections of complete curves, which share one factorisation."""
        shared = self.condition(gram, np.zeros((1, len(gram))), covariance_width=covariance_width)
        times_covariance = self._times_covariance(gram)

        def posterior(projections: Floats) -> Posterior:
            means = times_covariance(projections)
            gains = np.einsum("ia,ia->i", projections, means)
            fit_gains = 2 * gains - np.einsum("ia,ia->i", band_product(gram, means), means)
            covariances = shared.covariances
            if covariance_width:
                covariances = np.broadcast_to(covariances, (len(means), *covariances.shape[1:]))
            terms = (
                fit_gains,
                gains,
                shared.log_determinants.repeat(len(means)),
                shared.dof.repeat(len(means)),
            )
            return Posterior(means, projections, *terms, shared.scatter, covariances, *shared[-2:])

        return posterior

    def _times_covariance(self, gram: Floats) -> Callable[[Floats], Floats]:
        """The function that multiplies rows by Cov[x], for a curve with this band."""
        W = self._scaled_loadings.T
        GL = band_product(gram, W)
        factor = None
        if self.precision is not None:
            factor = cholesky_banded((self.precision + gram).T[: len(gram)], lower=True, check_finite=False)
            W = W - cho_solve_banded((factor, True), GL.T, check_finite=False).T
        solved = np.linalg.solve(np.eye(len(W)) + GL @ W.T, W)

        def times(rows: Floats) -> Floats:
            product = rows @ W.T @ solved
            if factor is not None:
                product += cho_solve_banded((factor, True), rows.T, check_finite=False).T
            return np.asarray(product)

        return times

    def batches(self, n_curves: int, with_scatter: bool = False) -> list[slice]:
        """Slices of curves, each a fitting amount of work for one call of `condition`."""
        most = min(_STEPS_PER_CALL // self._steps(with_scatter), _COEFFICIENTS_PER_CALL // len(self.loadings))
        return batches(n_curves, max(most, 8))

    def posteriors(
        self,
        summary: Summary,
        covariance_width: int = 0,
        with_scores: bool = False,
        only_incomplete: bool = False,
    ) -> Iterator[tuple[Integers, Posterior]]:
        """The rows and the posterior of each batch of summarised curves."""
        every = (
            np.flatnonzero(summary.counts() < len(summary.shift))
            if only_incomplete
            else np.arange(summary.n_curves)
        )

        if summary.gaps is None and len(every) > FEW_CURVES and not with_scores:
            posterior = self.for_complete(summary.design.gram_band, covariance_width)
            each = batches(len(every), BATCH_VALUES // len(summary.shift))
            return ((every[batch], posterior(summary.projections[batch])) for batch in each)

        def of_batch(rows: Integers) -> tuple[Integers, Posterior]:
            missing = None if summary.gaps is None else summary.missing_grams(rows)
            curves = summary.design.gram_band, summary.projections[rows], missing
            return rows, self.condition(*curves, covariance_width=covariance_width, with_scores=with_scores)

        tasks = [partial(of_batch, every[batch]) for batch in self.batches(len(every))]
        return in_parallel(tasks, self.work(len(every)))

    def filled(self, summary: Summary) -> Floats:
        """Each curve's expected B'y had it been complete."""
        if summary.gaps is None:
            return summary.projections
        filled = summary.projections.copy()
        for rows, posterior in self.posteriors(summary, only_incomplete=True):
            filled[rows] = posterior.filled
        return filled

    def work(self, n_curves: int, with_scatter: bool = False) -> int:
        """How many values the pass would read in the time that `condition` takes."""
        return n_curves * self._steps(with_scatter) // _STEPS_PER_READ

    def _steps(self, with_scatter: bool) -> int:
        size, rank = self.loadings.shape
        return int(size * (rank + _BAND_STEPS) * (rank + 4 + with_scatter * size // 2))


PriorSource = Prior | Callable[[], Prior]


def prior_of(source: PriorSource) -> Prior:
    """The prior itself."""
    if isinstance(source, Prior):
        return source
    with threads():
        return source()
