"""The Gaussian model of a curve, and its posterior; `_kernels/posterior.h` has the formulas."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from .._kernels.posterior import condition
from .._runtime.cached import cached_property
from .._runtime.tasks import in_parallel
from .._runtime.threads import threads, threads_for
from .._splines.band import band_product
from .._splines.design import Design
from .._summaries.blocks import BATCH_VALUES, batches
from .._summaries.gaps import Gaps
from .._summaries.summary import Summary
from .._typing import Floats, Integers

NOISE_FLOOR = 1e-10  # of the signal's variance; keeps the solves regular for noise-free curves
_CURVES_AT_ONCE = 8  # are worth a thread's work space; more that are complete share their work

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
        The log-determinant of the covariance of y, for a prior without a banded part.
    dof, scatter
        If asked for, the degrees of freedom tr(Cov[x] G) that each curve's fit takes, and the weighted sum
        of the covariances of `filled`.
    covariances
        If asked for, a band of each Cov[x].
    scores, informations
        If asked for, the mean and the precision of each curve's ξ, which are 0 and I under the prior.
    hidden
        If asked for, the covariance of each curve's `filled` along some directions: what its gaps hide.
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
    hidden: Floats


class Field(NamedTuple):
    """A Markov field on a lattice: its deviation at each pixel, and its correlation along each long axis."""

    spread: Floats
    correlations: Floats


@dataclass(frozen=True)
class Prior:
    """Spline coefficients about the mean, which are observed with white noise of variance `noise`.

    Their covariance is L L' + noise Q⁻¹, where L is `loadings` and Q the band `precision`. Without
    `precision` the second term is zero. `remainder` is the variance of the signal that is finer than the
    splines, as the coefficients of a spline and in units of `noise`, of which it is a part. If
    `noise_by_curve`, a curve may be noisier than `noise` says, and bands then go by its own residuals.

    The prior of images has a `field` in place of both Q and the noise, and `remainder` is then the variance
    of the signal in that field. `images.py` has its posterior.
    """

    loadings: Floats
    noise: float
    precision: Floats | None = None
    remainder: Floats | None = None
    noise_by_curve: bool = False
    field: Field | None = None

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
        earlier: Floats | None = None,
        directions: Floats | None = None,
    ) -> Posterior:
        """The posterior of one curve or more, whose Grams are the band `gram` less each one's `missing`.

        `weights` asks for the scatter, `covariance_width` for the covariances, and columns of `directions`
        for what is hidden. `earlier` gives each curve's ξ another prior precision than I.
        """
        n_curves, size = projections.shape
        means, filled, terms, scatter, covariances, scores, informations, hidden = condition(
            self._scaled_loadings,
            self.precision,
            np.zeros(size) if mean is None else mean,
            gram,
            np.zeros((1, *gram.shape)) if missing is None else missing,
            np.ascontiguousarray(projections),
            weights,
            covariance_width,
            with_scores,
            earlier,
            None if directions is None else np.ascontiguousarray(directions),
            min(threads_for(self.work(n_curves, weights is not None)), max(n_curves // _CURVES_AT_ONCE, 1)),
        )
        fit_gains, density_gains, log_determinants, dof = terms.T
        if with_scores:
            scores /= self.noise**0.5
        asked = scatter, covariances, scores, informations, hidden
        return Posterior(means, filled, fit_gains, density_gains, log_determinants, dof, *asked)

    def _for_complete(
        self, gram: Floats, covariance_width: int, directions: Floats | None
    ) -> Callable[[Floats], Posterior]:
        """`condition` as a function of the projections of complete curves, which share one covariance."""
        shared = self.condition(
            gram, np.zeros((1, len(gram))), covariance_width=covariance_width, directions=directions
        )
        times_covariance = self._times_covariance(gram)

        def posterior(projections: Floats) -> Posterior:
            means = times_covariance(projections)
            gains = np.einsum("ia,ia->i", projections, means)
            fit_gains = 2 * gains - np.einsum("ia,ia->i", band_product(gram, means), means)
            return shared._replace(
                means=means,
                filled=projections,
                fit_gains=fit_gains,
                density_gains=gains,
                log_determinants=shared.log_determinants.repeat(len(means)),
                dof=shared.dof.repeat(len(means)),
            )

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
        return batches(n_curves, max(most, 2 * _CURVES_AT_ONCE))

    def posteriors(
        self,
        summary: Summary,
        covariance_width: int = 0,
        with_scores: bool = False,
        only_incomplete: bool = False,
        directions: Floats | None = None,
    ) -> Iterator[tuple[Integers, Posterior]]:
        """Yield the rows and the posterior of each batch of summarised curves; see `condition`."""
        design = summary.design
        wanted = (
            np.flatnonzero(summary.counts() < design.n_points)
            if only_incomplete
            else np.arange(summary.n_curves)
        )
        if summary.gaps is None and len(wanted) > _CURVES_AT_ONCE and not with_scores:
            posterior = self._for_complete(design.gram_band, covariance_width, directions)
            slices = batches(len(wanted), BATCH_VALUES // design.n_points)
            return ((wanted[batch], posterior(summary.projections[batch])) for batch in slices)

        def of_batch(rows: Integers) -> tuple[Integers, Posterior]:
            missing = None if summary.gaps is None else summary.missing_grams(rows)
            curves = design.gram_band, summary.projections[rows], missing
            return rows, self.condition(
                *curves, covariance_width=covariance_width, with_scores=with_scores, directions=directions
            )

        tasks = [partial(of_batch, wanted[batch]) for batch in self.batches(len(wanted))]
        return in_parallel(tasks, self.work(len(wanted)))

    def hidden(self, design: Design, gaps: Gaps, rows: Integers, directions: Floats) -> Floats:
        """Each curve's covariance that its gaps leave in B'Py, along the columns of `directions`."""
        lacked = (gaps.grams(design, rows[batch]) for batch in self.batches(len(rows)))
        return np.concatenate([self._hidden_by(design, missing, directions) for missing in lacked])

    def covariance_along(self, design: Design, directions: Floats) -> Floats:
        """The covariance of a complete curve's B'Py along the columns of `directions`, noise included."""
        return np.asarray(self._hidden_by(design, design.gram_band[None], directions)[0])

    def _hidden_by(self, design: Design, missing: Floats, directions: Floats) -> Floats:
        nothing = np.zeros((len(missing), design.size))
        return self.noise * self.condition(design.gram_band, nothing, missing, directions=directions).hidden

    def filled(self, summary: Summary) -> Floats:
        """Each curve's expected B'y had it been complete."""
        if summary.gaps is None:
            return summary.projections
        filled = summary.projections.copy()
        filled[summary.gaps.incomplete] = self.completed(summary, filled[summary.gaps.incomplete])
        return filled

    def completed(self, summary: Summary, projections: Floats) -> Floats:
        """The expected B'y of the summary's incomplete curves, whose observed values give `projections`."""
        assert summary.gaps is not None
        gram, rows = summary.design.gram_band, summary.gaps.incomplete

        def complete(batch: slice) -> Floats:
            return self.condition(gram, projections[batch], summary.missing_grams(rows[batch])).filled

        tasks = [partial(complete, batch) for batch in self.batches(len(rows))]
        return np.concatenate([projections[:0], *in_parallel(tasks, self.work(len(rows)))])

    def work(self, n_curves: int, with_scatter: bool = False) -> int:
        """How many values the pass would read in the time that `condition` takes."""
        return n_curves * self._steps(with_scatter) // _STEPS_PER_READ

    def _steps(self, with_scatter: bool) -> int:
        size, rank = self.loadings.shape
        return int(size * (rank + _BAND_STEPS) * (rank + 4 + with_scatter * size // 2))


PriorSource = Prior | Callable[[], Prior]


def prior_of(source: PriorSource) -> Prior:
    """The prior itself, which is estimated now if need be."""
    if isinstance(source, Prior):
        return source
    with threads():
        return source()
