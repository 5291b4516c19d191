"""The steps of the mixed model's fit, in order."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._errors import warn
from ..._inputs.options import Options
from ..._inputs.ragged import Ragged
from ..._linalg.anderson import Anderson
from ..._linalg.covariance import Dense
from ..._linalg.decompose import decompose
from ..._model.components import Components
from ..._model.mean import Mean
from ..._model.model import EDGE_MARGIN, Model
from ..._model.posterior import Prior
from ..._runtime.progress import with_progress
from ..._runtime.threads import threads
from ..._splines.band import to_dense
from ..._splines.basis import Basis
from ..._splines.design import Design
from ..._splines.least_squares import LeastSquares
from ..._splines.space import get_space
from ..._summaries.moments import check_varies
from ..._summaries.ragged import observed_values
from ..._typing import Floats
from ..checks import observed_share, too_few_curves, too_much_variance
from ..finish import Estimated, from_ragged
from ..rank import count_components
from ..reading import Reading
from ..repeats import distinct_curves, spaced
from .covariance import Ceiling, choose_strength, m_step
from .evidence import Subjects, e_step, posterior_means
from .kernel import Sites, fit_kernel
from .layout import Layout, coarsest_adequate, lay_out
from .mean import Bins, choose_mean_prior, update_mean

# The kernel and ν are chosen on a sample of the curves, of about this many steps for each E step.
_TUNING_WORK = 2**24
_TUNING_CURVES = 48, 2000  # at least, and at most
_RESOLUTION_VALUES = 2**17  # in the sample that the knots are chosen on
_MOSTLY_SIGNAL = 2  # times the noise's variance; a kernel with less may have missed some
_CLEAR_GAIN = 0.05  # in the log-likelihood of each held-out value; uneven noise alone gains a little too
_DETAIL_ROUNDS = 3  # the spline and the detail share a peak, and settle their parts in about this many

_LEAST_PROBES = 200  # points on which signs are decided


def estimate_sparse_on_grid(reading: Reading, options: Options) -> Estimated:
    """The mixed model of curves on a grid, each of which is taken at the times that it has."""
    summary = reading.summary
    if options.robust and summary.is_sparse():
        warn(
            "robust_ignored",
            "the curves are too sparse to tell spikes or outliers, so robust=True has no effect; "
            "leave it out",
        )
    curves = observed_values(reading.curves, summary.design.t)
    with threads():
        layout = lay_out(curves, summary.design.t, reading.recipe, summary.weights)
        return estimate_sparse(curves, layout, options)


def estimate_sparse(curves: Ragged, layout: Layout, options: Options) -> Estimated:
    """The mixed model of curves with their own times."""
    mixed = _MixedModel(curves, layout, options.center)
    kernel, strength = mixed.tune(mixed.fit_kernel())
    prior, n_iter, converged = mixed.fit_covariance(kernel, strength * options.gcv_alpha, options)
    noise = prior.noise

    design = Design(mixed.design.basis, layout.grid)
    spline, own_loadings = mixed.own_moments(prior)
    components = components_of(own_loadings, design, layout, options)
    mean = Mean(spline + mixed.level, mixed.detail, mixed.bins.times)
    loadings = np.hstack([prior.loadings, mixed.mean_error * np.sqrt(prior.noise)])
    square = np.linalg.qr(loadings.T)[1].T  # the same covariance, from at most c columns
    model = Model(
        design,
        layout.weights,
        mean,
        components,
        noise,
        float(options.smoothing or 0),
        len(curves.counts),
        Prior(np.asarray(square, float), noise),
        n_iter=n_iter,
        converged=converged,
        margin=EDGE_MARGIN,
    )
    start, stop = layout.pooled.core()
    places = (layout.pooled.times[layout.pooled.places] - start) / (stop - start or 1)
    doubt = too_much_variance(components, layout.weights, mixed.ceiling.observed)
    doubt = doubt or too_few_curves(
        mixed.n_distinct, observed_share(places, curves.owners, layout.curve_weights)
    )
    return Estimated(
        model, partial(from_ragged, curves, mixed.design), layout.curve_weights, 0.0, lambda _: doubt
    )


class _MixedModel:
    """The state of the fit: the mean, which every step refines, and the curves' sums about its detail."""

    def __init__(self, curves: Ragged, layout: Layout, center: bool) -> None:
        weights = layout.curve_weights[curves.owners]
        first = curves.values[weights.argmax()]
        self.level = float(first + np.average(curves.values - first, weights=weights)) if center else 0.0
        self._curves = replace(curves, values=curves.values - self.level)
        self._range = float(np.ptp(curves.values[weights > 0]))
        self._layout = layout
        self._center = center
        self.bins = Bins(layout.pooled, weights)
        self.detail: Floats | None = None
        self._use(Design(layout.bases[0], curves.times, name="times"))
        self._start()
        self.ceiling = Ceiling.of(self.design.basis, layout, self._residuals(), weights)

    def _use(self, design: Design) -> None:
        self.design = design
        self.mean = np.zeros(design.size)
        self.mean_error = np.zeros((design.size, 0))
        self._sites = Sites.of(design.basis, self._layout.pooled)
        self._summarise()

    def _summarise(self) -> None:
        all_subjects = Subjects.of(self._curves, self.design, self._centre(), self._layout.curve_weights)
        check_varies(float(all_subjects.weights @ all_subjects.squares))
        self._rows, weights = distinct_curves(
            all_subjects.projections, all_subjects.counts, all_subjects.weights
        )
        self.n_distinct = len(self._rows)
        self._all_subjects = all_subjects
        self._subjects = replace(all_subjects, weights=weights)[self._rows]

    def _centre(self) -> Floats:
        if self.detail is None:
            return np.zeros(self.design.n_points)
        return self.design.interpolate(self.bins.times, self.detail)

    def _residuals(self) -> Floats:
        return self._curves.values - self._centre() - self.design.expand(self.mean)

    def _start(self) -> None:
        """A first mean, as if all values were independent; and then the knots, for what it leaves."""
        self._fit_pooled_mean()
        rows = self._rows[spaced(len(self._rows), _RESOLUTION_VALUES // int(self._subjects.counts.mean()))]
        sample = replace(self._curves, values=self._residuals()).take(rows)
        basis = coarsest_adequate(self._layout.bases, sample, self._layout.recipe.knots is None)
        if basis is not self.design.basis:
            self.detail = None  # the new knots may hold it
            self._use(Design(basis, self._curves.times))
            self._fit_pooled_mean(with_detail=False)

    def _fit_pooled_mean(self, with_detail: bool = True) -> None:
        independent = Prior(np.zeros((len(self.mean), 0)), 1.0)
        evidence = e_step(self._subjects, independent, self.mean)
        least_squares = np.linalg.lstsq(evidence.information, evidence.score, rcond=None)[0]
        variance = (evidence.quadratic - least_squares @ evidence.score) / self._subjects.n_values
        self._fit_mean(
            replace(independent, noise=max(float(variance), self._subjects.least_noise)), with_detail
        )

    def _fit_mean(self, prior: Prior, with_detail: bool = True) -> None:
        if not self._center:
            return
        for _ in range(_DETAIL_ROUNDS):
            evidence = e_step(self._subjects, prior, self.mean)
            loadings = choose_mean_prior(self._sites, evidence, self.mean, prior.noise, self._range)
            self._mean_prior = loadings * np.sqrt(prior.noise)
            self.mean, self.mean_error = update_mean(loadings, evidence, self.mean)
            if not with_detail:
                return
            fitted = posterior_means(self._all_subjects, prior, self.mean)
            residuals = (
                self._curves.values - self._centre() - self.design.expand_ragged(fitted, self._curves.owners)
            )
            earlier = self.detail
            self.detail = self.bins.detail(residuals, prior.noise, earlier)
            if self.detail is None and earlier is None:
                return
            self._summarise()

    def _tuning_sample(self) -> Subjects:
        """Curves of all sizes, as many as the choice of a few parameters needs."""
        size = int(np.clip(_TUNING_WORK // len(self.mean) ** 3, *_TUNING_CURVES))
        return self._subjects[spaced(len(self._subjects), size)]

    def fit_kernel(self) -> Prior:
        """The kernel and the mean, each in turn given the other."""
        kernel, parameters = fit_kernel(self._tuning_sample(), self._sites, self.mean)
        self._fit_mean(kernel)
        kernel = fit_kernel(self._tuning_sample(), self._sites, self.mean, parameters)[0]
        if self.detail is not None:
            self._fit_mean(kernel)
        return kernel

    def tune(self, kernel: Prior) -> tuple[Prior, float]:
        """The kernel, or a rougher one if that predicts held-out curves clearly better; and its ν."""
        sample = self._tuning_sample()
        tuning = choose_strength(sample, kernel, self.mean)
        if self.ceiling.variance_of(kernel.loadings) > _MOSTLY_SIGNAL * kernel.noise:
            return kernel, tuning.strength
        rougher = self._rougher(kernel)
        other = choose_strength(sample, rougher, self.mean)
        is_better = other.log_likelihood - tuning.log_likelihood > _CLEAR_GAIN * sample.n_values
        return (rougher, other.strength) if is_better else (kernel, tuning.strength)

    def _rougher(self, kernel: Prior) -> Prior:
        """The kernel with half of its noise moved to independent spline coefficients.

        Zigzags and narrow peaks are noise to any Matérn kernel, and Σ cannot grow where its kernel is nil.
        """
        independent = self._sites.root(np.eye(len(self._sites.shares)))
        independent *= np.sqrt(kernel.noise / 2 / self.ceiling.variance_of(independent))
        free = np.hstack([kernel.loadings, independent])[: len(self._sites.shares)]
        return Prior(self._sites.root(free @ free.T), kernel.noise / 2)

    def fit_covariance(self, kernel: Prior, strength: float, options: Options) -> tuple[Prior, int, bool]:
        """The covariance and the mean's spline; the iterations that they took, and whether they settled."""
        prior = kernel
        anderson = Anderson()
        gram = to_dense(np.average(self._subjects.grams, axis=0, weights=self._subjects.weights))
        previous = 0.0 * self._subjects.projections
        for n_iter in with_progress(range(1, options.max_iter + 1), "fitting"):
            evidence = e_step(self._subjects, prior, self.mean)
            moves = evidence.means - previous
            deviations = evidence.means - self.mean
            noise = prior.noise
            moved, size = (abs(np.vdot(rows @ gram, rows)) for rows in (moves, deviations))
            change = np.sqrt(moved / (size + noise * len(moves)))
            previous = evidence.means
            if self._center:
                self.mean, self.mean_error = update_mean(
                    self._mean_prior / np.sqrt(noise), evidence, self.mean
                )
            if change <= options.tol and n_iter > 1:
                return prior, n_iter, True
            better = m_step(prior, kernel, self._subjects, evidence, strength, self.ceiling)
            state = anderson.propose(np.append(better.loadings, np.sqrt(better.noise)))
            prior = Prior(state[:-1].reshape(better.loadings.shape), max(state[-1] ** 2, better.noise / 2))
        warn(
            "not_converged",
            f"the covariance did not converge in {n_iter} iterations (last change {change:.1e}, "
            f"tol {options.tol:g}); raise max_iter or tol",
        )
        return prior, n_iter, False

    def own_moments(self, prior: Prior) -> tuple[Floats, Floats]:
        """What the mean of these very curves is expected to be, and loadings of their covariance about it.

        With few values those are the prior's, and with many they are the sample's, unshrunk.
        """
        evidence = e_step(self._subjects, prior, self.mean)
        total = self._subjects.weights.sum()
        L = prior.loadings
        offset = evidence.score @ L / prior.noise / total if self._center else np.zeros(L.shape[1])
        excess = L.T @ (evidence.score_squares / prior.noise - evidence.information) @ L / prior.noise
        values, vectors = np.linalg.eigh(excess / total - np.outer(offset, offset))
        return self.mean + L @ offset, L @ vectors * np.sqrt(np.maximum(1 + values, 0))


def components_of(loadings: Floats, design: Design, layout: Layout, options: Options) -> Components:
    """Eigenpairs under the grid's quadrature. A given λ smooths first, as in `fit` on that grid."""
    if options.smoothing:
        loadings = _smoothed(loadings, design.basis, layout, options.smoothing)
    inner = loadings.T @ design.weighted(layout.weights).gram @ loadings
    eigenvalues, vectors, total, _ = decompose(Dense(inner), design.n_points)
    values = eigenvalues[: count_components(eigenvalues, options)]
    coefficients = np.ascontiguousarray((loadings @ vectors(len(values)) / np.sqrt(values)).T)
    coefficients *= signs_of(coefficients, design)
    return Components(values, coefficients, total, further=eigenvalues[len(values) :])


def _smoothed(loadings: Floats, basis: Basis, layout: Layout, smoothing: float) -> Floats:
    try:
        space = get_space(layout.grid, layout.recipe)
    except ValueError:  # `fit_irregular` takes grids that are too short for `fit`, or longer than a period
        even = np.linspace(basis.start, basis.stop, _LEAST_PROBES, endpoint=not basis.periodic)
        space = get_space(even, layout.recipe._replace(knots=None))
    design = Design(basis, space.design.t)
    values = design.expand(loadings.T)
    coordinates = space.design.project_rows(values) @ space.transform
    smooth = space.design.expand(coordinates * space.shrinkage(smoothing) @ space.transform.T)
    return loadings + LeastSquares(design).coefficients(smooth - values).T


def signs_of(coefficients: Floats, design: Design) -> Floats:
    """A column of the signs of each spline's first large swing, however coarse the grid is."""
    rising = np.linspace(design.t.min(), design.t.max(), max(2 * design.size, _LEAST_PROBES))
    return Design(design.basis, rising).kernel.signs(coefficients)
