"""The adaptive fit on a line. Its model holds the signal on splines that are as fine as that needs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._errors import holding_warnings
from ..._inputs.options import Options
from ..._kernels.roughness import mean_roughness
from ..._kernels.rows import overlaps
from ..._kernels.sums import add_all
from ..._linalg.decompose import ROUNDED_SIZE
from ..._model.mean import Mean
from ..._model.posterior import Prior
from ..._splines.basis import Recipe, basis_along, make_basis
from ..._splines.design import Design
from ..._splines.least_squares import LeastSquares
from ..._splines.space import Space
from ..._summaries.summary import lines_end_to_end
from ..._summaries.views import side_by_side
from ..._typing import Floats
from ..gaps import estimate_with_gaps
from ..noise import is_even
from ..prior import quick_prior
from ..reading import Reading
from .domain import Line, Lines
from .fit import Adapted, Held, adapt
from .noise import PLATEAU
from .rest import (
    FEWEST_PREDICTIVE,
    PREDICTIVE,
    left_of_curves,
    on_splines,
    process_of_root,
    rest_of,
    uncertainty_of,
)
from .sample import Sample
from .signal import Signal

# Much of a real rest lies in the frequencies just beyond the components, and is there mistaken for them. A
# Markov process of the same variance has less power at those, and would make the scores too sure.
_BAND_LIMITED = 2
_FIRST_ITERATIONS = 2  # of the paper's loop give first values
_FINER_THAN_KNOTS = 0.25  # of their spacing: the lag at which roughness is compared with that of neighbours
_TESTED_VALUES = 2**14  # in the sample of curves for that
_NEGLIGIBLE_MISS = 0.05  # of a function's expected squared error; what splines may miss of it


def adapt_on_line(reading: Reading, options: Options, n_wanted: int = 0) -> Adapted:
    """The adaptive fit of curves on one grid, which follows at least `n_wanted` components."""
    space, recipe = reading.space, reading.recipe
    sample = Sample(
        reading.curves, reading.summary, [space], options.n_means, line_of(reading), space.weights
    )
    hold = partial(_hold_on_line, recipe)
    adapted = adapt(sample, hold, options, n_wanted, _start_if_smooth(reading, sample))
    line = adapted.held.lines[0]
    is_coarse = space.spare_points > len(space.s) and line.design is space.design
    if not is_coarse or adapted.hides_much or options.correlated_noise or reading.summary.has_few_gaps():
        return adapted
    # If the first splines hold long curves, their spectrum shows a rest that noise hides at single points.
    prior = quick_prior(adapted.held.sample.moments[0], line.noise, float(sample.shares_observed.mean()))
    return adapted._replace(priors=[replace(prior, noise_by_curve=True)])


def sample_on_lines(readings: Sequence[Reading], options: Options, factors: Floats | float = 1.0) -> Sample:
    """The curves that have these lines end to end. The `factors` multiply the weights of the points."""
    summary = lines_end_to_end([reading.summary for reading in readings])
    domain = Lines([line_of(reading) for reading in readings], summary.design)
    spaces = [reading.space for reading in readings]
    quadrature = factors * np.concatenate([space.weights for space in spaces])
    curves = side_by_side([reading.curves for reading in readings])
    return Sample(curves, summary, spaces, options.n_means, domain, quadrature)


def line_of(reading: Reading) -> Line:
    """The domain of curves on one grid."""
    return reading.space.derived(Line, reading.recipe.penalty_order)


def _start_if_smooth(reading: Reading, sample: Sample) -> Floats | None:
    """First values from the paper's loop, if long curves are white noise at scales finer than its knots.

    Such noise hides the signal from an interpolation that goes by the nearest few points.
    """
    space, summary = reading.space, reading.summary
    lag = int(_FINER_THAN_KNOTS * space.n_points / len(space.s))
    if lag < 2 or summary.has_few_gaps():
        return None
    curves = sample.some_curves(_TESTED_VALUES // space.n_points, summary.shift)[1]
    if not mean_roughness(curves, lag) < PLATEAU * mean_roughness(curves, 1):
        return None

    with holding_warnings():
        options = Options(center=sample.n_means > 0, max_iter=_FIRST_ITERATIONS)
        return estimate_with_gaps(space, summary, options).fill(reading.curves).values


def _hold_on_line(recipe: Recipe, sample: Sample, signal: Signal) -> Held:
    return Held(sample, signal, [Splines.suited_to(sample, signal, sample.spaces[0], recipe)])


class Splines(NamedTuple):
    """The `Functions` of a line.

    Attributes
    ----------
    sample, signal, line
        The curves; their signal on this line; and its domain.
    fitter, seen
        The least-squares fit of the splines; and which points count in integrals, if not all.
    unresolved
        At each point, the variance that given knots cannot follow. It counts as noise.
    """

    sample: Sample
    signal: Signal
    line: Line
    fitter: LeastSquares
    seen: Floats | None
    unresolved: Floats | None
    design: Design
    noise: float
    level: float
    interpolates: bool

    @classmethod
    def suited_to(
        cls, sample: Sample, signal: Signal, space: Space, recipe: Recipe, points: slice = slice(None)
    ) -> "Splines":
        """The given knots; or those of the first `space`, if they will do; or else a knot at every point.

        The line has these `points` of the sample, and the `signal` is its part alone.
        """
        t = space.design.t
        noise, unresolved = signal.noise.by_point, None
        if recipe.knots is None:
            fitter = space.derived(_fitter, not (space.spare_points <= 1 or _holds(space, signal)))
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
        precision, seen = mean / noise, None
        if sample.shares is not None:
            precision *= sample.shares[points] > 0
            seen = None if sample.quadrature[points].all() else sample.quadrature[points]
        design = fitter.design if is_even(precision) else fitter.design.weighted(precision)
        level = mean * signal.noise.correlation.inflation
        interpolates = recipe.knots is None and design.basis.n_free == len(t)
        line = space.derived(Line, recipe.penalty_order)
        return cls(sample, signal, line, fitter, seen, unresolved, design, mean, level, interpolates)

    @property
    def smoothing(self) -> float:
        """The median of the loadings' λ."""
        return float(self.signal.smoothing)

    def coefficients(self, rows: Floats) -> Floats:
        """The coefficients of the splines that are nearest to these rows."""
        return self.fitter.coefficients(rows)

    def signs(self, coefficients: Floats) -> Floats:
        """A column of the signs of each spline's first large swing, in rising t."""
        design = (
            self.fitter.design if self.seen is None else self.fitter.design.stretch(np.flatnonzero(self.seen))
        )
        return design.kernel.signs(coefficients, design.t[0] > design.t[-1])

    def mean(self) -> Mean:
        """The mean, with whatever the splines miss of it as its detail."""
        smooth = self.signal.mean
        values = smooth.rows[0]
        level = add_all(values) / len(values)
        coefficients = self.fitter.coefficients(values[None] - level)[0] + level
        if self.interpolates:
            return Mean(coefficients)
        detail = values - self.design.expand(coefficients)
        expected = (smooth.errors @ smooth.dof) * (self.level / smooth.level)
        matters = detail**2 @ self.design.point_weights > _NEGLIGIBLE_MISS * expected
        return Mean(coefficients, detail if matters else None, self.design.t)

    def prior(self, loadings: Floats) -> Prior:
        """The prior of curves which have these loadings, a process for the rest, and the noise.

        Trailing components of few curves are peculiar to them and predict badly, so they join the rest. A new
        curve leaves a larger rest than fitted ones do.
        """
        n_curves = self.sample.distinct.effective_count
        rest = rest_of(self.signal, self.line, self.sample.n_means)
        count = max(int(PREDICTIVE * (n_curves + ROUNDED_SIZE)), FEWEST_PREDICTIVE)
        if loadings.shape[1] > count:
            rest = rest + process_of_root(self.design.expand(loadings[:, count:].T))
            loadings = loadings[:, :count]
        left = left_of_curves(loadings.shape[1], n_curves)
        rest = _BAND_LIMITED / left**2 * rest + uncertainty_of(self.signal)
        precision, remainder = on_splines(rest, self.fitter.design, self.fitter.masses, self.level)
        if self.unresolved is not None:
            remainder += self.fitter.coefficients(self.unresolved[None] / self.level)[0]
        return Prior(loadings, self.level, precision, remainder if add_all(remainder) else None, True)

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
        design = Design(basis_along(design.t, design.n_points, basis.degree, period), design.t)
    return LeastSquares(design)


def _holds(space: Space, signal: Signal) -> bool:
    """Whether the splines of the first pass miss little of the root, beside its errors."""
    rows, dof = signal.root, signal.loadings.dof
    # A row with more degrees of freedom than the splines has noise outside them, and dropping that is a gain.
    allowed = signal.loadings.errors * np.maximum(dof - len(space.s), _NEGLIGIBLE_MISS * dof)
    for batch in slice(1), slice(1, None):  # the first row often settles it
        missed = space.outside(rows[batch])
        if (overlaps(missed, missed, signal.loadings.precision)[0] > allowed[batch]).any():
            return False
    return True
