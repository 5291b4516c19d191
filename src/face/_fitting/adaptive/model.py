"""From functions on the grid to a `Model`, on splines that are as fine as those functions need."""

from typing import NamedTuple

import numpy as np

from ..._inputs.options import Options
from ..._kernels.rows import overlaps
from ..._kernels.sums import add_all
from ..._linalg.decompose import ALIKE, principal_combinations
from ..._linalg.products import combine, gram, orthonormaliser
from ..._model.components import Components
from ..._model.mean import Mean
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._splines.basis import basis_along, make_basis
from ..._splines.design import Design
from ..._splines.least_squares import LeastSquares
from ..._splines.space import Space
from ..._summaries.products import sum_over_points
from ..._typing import Floats
from ..noise import is_even
from ..rank import count_on_grid
from .correlation import correlated_components
from .gaps import NO_LOOP, Loop
from .noise import ROUNDING
from .rest import on_splines, process_of_root, rest_of, uncertainty_of
from .sample import Sample
from .signal import Signal

_PREDICTIVE = 0.5  # the most components that the prior has, for each curve
_FEWEST_PREDICTIVE = 6
# Much of a real rest lies in the frequencies just beyond the components, and is there mistaken for them. A
# Markov process of the same variance has less power at those, and would make the scores too sure.
_BAND_LIMITED = 2
_NEGLIGIBLE = 0.05  # of a function's expected squared error; what splines may miss of it


class Splines(NamedTuple):
    """The splines of a model, with what every model of the same curves shares.

    Attributes
    ----------
    design
        The splines on the grid, with the precision of the noise.
    noise, level
        The mean over the grid of the noise's variance, and of its effective variance.
    unresolved
        At each point, the variance that given knots cannot follow. It counts as noise.
    interpolates
        Whether the splines can take any values on the grid.
    """

    sample: Sample
    signal: Signal
    fitter: LeastSquares
    design: Design
    noise: float
    level: float
    unresolved: Floats | None
    interpolates: bool

    @classmethod
    def suited_to(cls, sample: Sample, signal: Signal, *others: Signal) -> "Splines":
        """The given knots; or those of the first pass, if they will do; or else a knot at every point.

        They must hold the `others` too, which are of the same curves.
        """
        space, recipe = sample.space, sample.recipe
        t = space.design.t
        noise, unresolved = signal.noise.by_point, None
        if recipe.knots is None:
            is_enough = space.spare_points <= 1 or all(_hold(space, own) for own in (signal, *others))
            fitter = space.derived(_fitter, not is_enough)
        else:
            fitter = LeastSquares(
                Design(make_basis(float(t.min()), float(t.max()), len(t), *recipe.of_basis), t)
            )
            missed = signal.root - fitter.design.expand(fitter.coefficients(signal.root))
            matters = missed**2 @ signal.loadings.precision > signal.loadings.errors * signal.loadings.dof
            if matters.any():
                unresolved = (missed[matters] ** 2).sum(axis=0)
                noise = noise + unresolved

        mean = add_all(noise) / len(noise)
        precision = mean / noise if sample.shares is None else (sample.shares > 0) * mean / noise
        design = fitter.design if is_even(precision) else fitter.design.weighted(precision)
        level = mean * signal.noise.correlation.inflation
        interpolates = recipe.knots is None and design.basis.n_free == len(t)
        return cls(sample, signal, fitter, design, mean, level, unresolved, interpolates)

    def rest(self) -> Floats:
        """The process of what the curves have beyond the mean, all the components and the noise."""
        return rest_of(self.signal, self.sample)

    @property
    def are_coarse(self) -> bool:
        """Whether the first splines will do, have several points each, and leave even noise."""
        return self.design is self.sample.space.design and self.design.basis.n_free < len(self.design.t) / 2

    def mean(self) -> Mean:
        """The mean, with whatever the splines miss of it as its detail."""
        values = self.signal.mean.rows[0]
        level = add_all(values) / len(values)
        coefficients = self.fitter.coefficients(values[None] - level)[0] + level
        if self.interpolates:
            return Mean(coefficients)
        detail = values - self.design.expand(coefficients)
        expected = self.signal.mean.errors @ self.signal.mean.dof
        matters = detail**2 @ self.design.point_weights > _NEGLIGIBLE * expected
        return Mean(coefficients, detail if matters else None, self.design.t)

    def components(self, root: Floats) -> Components:
        """The principal components of the covariance root'root. Their total includes any not followed."""
        if not len(root):
            return Components.none(self.design.basis.size)
        coefficients = self.fitter.coefficients(root)
        inner = gram(root if self.interpolates else self.design.expand(coefficients), self.sample.quadrature)
        values, combinations = principal_combinations(inner)
        coefficients = combine(combinations, coefficients)
        coefficients *= self.signs(coefficients)
        return Components(values, coefficients, add_all(values) + self.signal.integral_beyond)

    def keep(self, every: Components, options: Options) -> Components:
        """The components that the options ask for. Unless the fit is cut, they remember the others."""
        beyond = self.signal.beyond
        count = count_on_grid(
            every.values,
            lambda: self.design.expand(every.coefficients),
            self.sample.quadrature,
            options,
            beyond,
        )
        return every.first(count, remember=beyond is None)

    def doubt_about_noise(self, n_kept: int, options: Options) -> str | None:
        """A warning's text if the noise was taken as white, but its correlation makes most components."""
        if options.correlated_noise:
            return None
        return correlated_components(self.signal.raw, self.sample, self.signal.weights, n_kept)

    def span(self, root: Floats) -> tuple[Floats, Floats]:
        """Splines on the grid that span these rows and are orthonormal under the precision; and the scores.

        Those have a row for each curve, and noise of the variance `level`.
        """
        design = self.design
        sample = self.sample
        root = design.expand(self.fitter.coefficients(root))
        functions = orthonormaliser(gram(root, design.point_weights), ALIKE) @ root
        if design is sample.summary.design:
            return functions, sample.summary.projections @ (
                sample.coordinates_of(functions) @ sample.space.transform.T
            ).T
        return functions, sum_over_points(sample.Y, sample.summary.shift, functions * design.point_weights)[
            0
        ].T

    def signs(self, coefficients: Floats) -> Floats:
        """A column of the signs of each spline's first large swing, in rising t."""
        design = self.fitter.design
        if self.sample.shares is not None and not self.sample.quadrature.all():
            design = design.stretch(np.flatnonzero(self.sample.quadrature))
        return design.kernel.signs(coefficients, design.t[0] > design.t[-1])

    def prior(self, loadings: Floats, rest: Floats) -> Prior:
        """The prior of curves which have these loadings, this process for the rest, and the noise.

        Trailing components of few curves are peculiar to them and predict badly, so they join the rest.
        """
        weights = self.sample.distinct.weights
        count = max(int(_PREDICTIVE * (1 / weights.dot(weights) + ROUNDING)), _FEWEST_PREDICTIVE)
        if loadings.shape[1] > count:
            rest = rest + process_of_root(self.design.expand(loadings[:, count:].T))
        return self.prior_of_all(loadings[:, :count], rest)

    def prior_of_all(self, loadings: Floats, rest: Floats) -> Prior:
        """The prior that keeps all the loadings. A new curve leaves a larger rest than fitted ones do."""
        weights = self.sample.distinct.weights
        left = max(1 - (loadings.shape[1] + 1) * weights.dot(weights), _PREDICTIVE / 2)
        rest = _BAND_LIMITED / left**2 * rest + uncertainty_of(self.signal)
        precision, remainder = on_splines(rest, self.fitter.design, self.fitter.masses, self.level)
        if self.unresolved is not None:
            remainder += self.fitter.coefficients(self.unresolved[None] / self.level)[0]
        return Prior(loadings, self.level, precision, remainder if add_all(remainder) else None, True)

    def model(
        self,
        components: Components,
        prior: Prior,
        loop: Loop = NO_LOOP,
        mean: Mean | None = None,
        score_map: Floats | None = None,
    ) -> Model:
        """The model with these, and by default the curves' own mean."""
        return Model(
            self.design,
            self.sample.quadrature,
            mean or self.mean(),
            components,
            self.noise,
            float(self.signal.smoothing),
            self.sample.summary.n_curves,
            prior,
            *loop,
            score_map=score_map,
            noise_correlations=self.signal.noise.correlation.values,
        )

    def score_map(self, rows: Floats) -> Floats:
        """The `Model.score_map` under which a curve's scores are its products with these rows."""
        precision = self.design.point_weights
        is_exact = self.interpolates and precision.all()
        rows = rows / np.where(precision > 0, precision, np.inf)
        return (self.fitter if is_exact else LeastSquares(self.design)).coefficients(rows).T


def _fitter(space: Space, finest: bool) -> LeastSquares:
    """The least-squares fit of the splines of the space, or of the finest splines on its grid."""
    design = space.design
    if finest:
        basis = design.basis
        period = basis.stop - basis.start if basis.periodic else None
        design = Design(basis_along(design.t, len(design.t), basis.degree, period), design.t)
    return LeastSquares(design)


def _hold(space: Space, signal: Signal) -> bool:
    """Whether the splines of the first pass miss little of the root, beside its errors."""
    design, rows, dof = space.design, signal.root, signal.loadings.dof
    # A row with more degrees of freedom than the splines has noise outside them, and dropping that is a gain.
    allowed = signal.loadings.errors * np.maximum(dof - len(space.s), _NEGLIGIBLE * dof)
    for some in slice(1), slice(1, None):  # the first row often settles it
        missed = rows[some] - design.expand(design.project_rows(rows[some]).dot(space.inverse_gram))
        if (overlaps(missed, missed, signal.loadings.precision)[0] > allowed[some]).any():
            return False
    return True
