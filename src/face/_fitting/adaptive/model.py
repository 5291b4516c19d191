"""From functions on the grid to a `Model`, on splines that are as fine as those functions need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linalg.decompose import ALIKE, principal_combinations
from ..._linalg.products import gram, orthonormaliser, paired
from ..._model.components import Components
from ..._model.mean import Mean
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._splines.basis import basis_along, make_basis
from ..._splines.design import Design
from ..._splines.least_squares import LeastSquares
from ..._splines.space import Space
from ..._typing import Floats
from ..noise import is_even
from .block import ROUNDING
from .gaps import NO_LOOP, Loop
from .rest import Rest
from .signal import Signal, shrunk_integrals
from .start import Sample

_PREDICTIVE = 0.5  # the most components that the prior has, for each curve
_FEWEST_PREDICTIVE = 6
# Much of a real rest lies in the frequencies just beyond the components, and is there mistaken for them. A
# Markov process of the same variance has less power at those, and would make the scores too sure.
_BAND_LIMITED = 2
_NEGLIGIBLE = 0.05  # of a function's expected squared error; what splines may miss of it


@dataclass(frozen=True)
class Splines:
    """The splines of a model, with what every model of the same curves shares.

    Attributes
    ----------
    unresolved
        At each point, the variance that given knots cannot follow. It counts as noise.
    """

    sample: Sample
    signal: Signal
    fitter: LeastSquares
    unresolved: Floats | None

    @classmethod
    def suited_to(cls, sample: Sample, signal: Signal, *others: Signal) -> "Splines":
        """The given knots; or those of the first pass, if they will do; or else a knot at every point.

        They must hold the `others` too, which are of the same curves.
        """
        first = sample.space.design
        recipe = sample.recipe
        if recipe.knots is not None:
            basis = make_basis(float(first.t.min()), float(first.t.max()), len(first.t), *recipe.of_basis)
            fitter = LeastSquares(Design(basis, first.t))
            missed = signal.loadings.root - fitter.design.expand(fitter.coefficients(signal.loadings.root))
            matters = missed**2 @ signal.precision > signal.loadings.errors
            return cls(sample, signal, fitter, (missed[matters] ** 2).sum(axis=0) if matters.any() else None)
        is_enough = sample.space.spare_points <= 1 or all(_hold(sample, own) for own in (signal, *others))
        return cls(sample, signal, sample.space.derived(_fitter, not is_enough), None)

    @cached_property
    def noise(self) -> Floats:
        """The model's noise at each point."""
        return self.signal.noise if self.unresolved is None else self.signal.noise + self.unresolved

    @cached_property
    def level(self) -> float:
        """Its mean."""
        return float(self.noise.mean())

    @cached_property
    def design(self) -> Design:
        """With the precision of that noise."""
        seen = self.signal.precision > 0
        if is_even(self.noise) and seen.all():
            return self.fitter.design
        return self.fitter.design.weighted(seen * self.level / self.noise)

    @property
    def interpolates(self) -> bool:
        """Whether the splines can take any values on the grid."""
        return self.design.basis.n_free == len(self.design.t) and self.sample.recipe.knots is None

    @property
    def are_coarse(self) -> bool:
        """Whether the first splines will do, have several points each, and leave even noise."""
        return self.design is self.sample.space.design and self.design.basis.n_free < len(self.design.t) / 2

    def mean(self) -> Mean:
        """The mean, with whatever the splines miss of it as its detail."""
        values = self.signal.loadings.mean
        level = float(values.mean())
        coefficients = self.fitter.coefficients(values[None] - level)[0] + level
        if self.interpolates:
            return Mean(coefficients)
        detail = values - self.design.expand(coefficients)
        matters = detail**2 @ self.signal.precision > _NEGLIGIBLE * self.signal.loadings.mean_error
        return Mean(coefficients, detail if matters else None, self.design.t)

    def components(self, root: Floats, beyond: float = 0.0) -> Components:
        """The principal components of the covariance root'root, which lacks the variance `beyond`."""
        if not len(root):
            return Components.none(self.design.basis.size)
        coefficients = self.fitter.coefficients(root)
        inner = gram(root if self.interpolates else self.design.expand(coefficients), self.sample.quadrature)
        values, combinations = principal_combinations(inner)
        coefficients = combinations @ coefficients
        coefficients *= self.signs(coefficients)
        return Components(values, coefficients, float(values.sum()) + beyond)

    def span(self, root: Floats) -> tuple[Floats, Floats]:
        """Splines on the grid that span these rows and are orthonormal under the precision; and the scores.

        Those have a row for each curve, and noise of the variance `level`.
        """
        design = self.design
        sample = self.sample
        root = design.expand(self.fitter.coefficients(root))
        functions = orthonormaliser(gram(root, design.point_weights), ALIKE) @ root
        if design is sample.summary.design:
            return functions, sample.spline_scores(sample.coordinates_of(functions)).T
        precision = design.point_weights
        return functions, sample.scores_along(functions * precision, precision).products.T

    def signs(self, coefficients: Floats) -> Floats:
        """A column of the signs of each spline's first large swing, in rising t."""
        design = self.fitter.design
        if not self.sample.quadrature.all():
            design = design.stretch(np.flatnonzero(self.sample.quadrature))
        return design.kernel.signs(coefficients, design.t[0] > design.t[-1])

    def prior(self, loadings: Floats, rest: Rest) -> Prior:
        """That of curves which have these loadings, this rest and the noise.

        Trailing components of few curves are peculiar to them and predict badly, so they join the rest.
        """
        count = max(int(_PREDICTIVE * (self._n_curves + ROUNDING)), _FEWEST_PREDICTIVE)
        if loadings.shape[1] > count:
            rest += Rest.of_root(self.design.expand(loadings[:, count:].T))
        return self.prior_of_all(loadings[:, :count], rest)

    @property
    def _n_curves(self) -> float:
        return 1 / float(self.sample.weights @ self.sample.weights)

    def prior_of_all(self, loadings: Floats, rest: Rest) -> Prior:
        """The same, keeping all the loadings. A new curve leaves a larger rest than the fitted ones do."""
        left = max(1 - (loadings.shape[1] + 1) / self._n_curves, _PREDICTIVE / 2)
        rest = rest.times(_BAND_LIMITED / left**2) + self.signal.loadings.uncertainty
        precision, remainder = rest.on_splines(self.fitter.design, self.level)
        if self.unresolved is not None:
            remainder = remainder + self.fitter.coefficients(self.unresolved[None] / self.level)[0]
        return Prior(loadings, self.level, precision, remainder if remainder.any() else None, True)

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
            self.level,
            float(self.signal.loadings.smoothing),
            self.sample.summary.n_curves,
            prior,
            *loop,
            score_map=score_map,
        )

    def integral_scores(self, components: Components) -> Floats | None:
        """The `score_map` of a fit that left out components above the noise; None if the noise is even.

        Under uneven precision those would leak into the usual scores, but not into integrals.
        """
        precision = self.design.precision
        if precision is None:
            return None
        functions = self.design.expand(components.coefficients)
        weighted = shrunk_integrals(functions, components.values, self.sample.quadrature, self.noise)
        rows = weighted / np.where(precision > 0, precision, np.inf)
        is_exact = self.interpolates and precision.all()
        return (self.fitter if is_exact else LeastSquares(self.design)).coefficients(rows).T


def _fitter(space: Space, finest: bool) -> LeastSquares:
    """For the splines of the space, or for the finest on its grid."""
    design = space.design
    if finest:
        basis = design.basis
        period = basis.stop - basis.start if basis.periodic else None
        design = Design(basis_along(design.t, len(design.t), basis.degree, period), design.t)
    return LeastSquares(design)


def _hold(sample: Sample, signal: Signal) -> bool:
    """Whether the splines of the first pass miss little of the root, beside its errors."""
    rows = signal.loadings.root
    # A row with more degrees of freedom than the splines has noise outside them, and dropping that is a gain.
    allowed = signal.loadings.errors * np.maximum(1 - len(sample.space.s) / signal.loadings.dof, _NEGLIGIBLE)
    for some in slice(1), slice(1, None):  # the first row often settles it
        missed = rows[some] - sample.space.design.expand(
            sample.coordinates_of(rows[some]) @ sample.space.transform.T
        )
        if (paired(missed, missed, signal.precision) > allowed[some]).any():
            return False
    return True
