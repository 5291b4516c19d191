"""The spline space on a grid, in the coordinates that make the smoother diagonal (the paper's steps 1, 2)."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import lapack

from .._errors import check_integer
from .._inputs.options import Options
from .._kernels.pspline import smooth_curve
from .._kernels.scan import Scan
from .._linalg.covariance import EvenMetric, Metric, TriangularMetric
from .._linalg.mirror import QuadraticForms, solve_pencil
from .._linalg.products import crossproduct, product
from .._runtime.cached import cached_property
from .._runtime.tasks import interruptibly
from .._runtime.threads import threads, threads_for
from .._typing import Flags, Floats
from .basis import DEFAULT_KNOTS, Basis, Recipe, as_period, basis_along, make_basis, make_spline_basis
from .design import Design
from .quadrature import quadrature, without_unseen

_LEAST_INFORMED = 1e-10  # a direction that the grid informs less than this, beside the penalty, is dropped
_WELL_SEEN = 0.25  # of the information that a typical spline has
_SMALL_PENALTY = 1e-4  # penalties below this lose digits in an eigensolver, and are found again by SVD
_TRUSTED = 1e7  # a direction is kept if it stands this far above the solver's error, and so has seven digits
_EQUAL_WEIGHTS = 1e-9  # relative; weights that differ by less are equal but for rounding
_TIED = 1e-6  # the same for the penalty's spectrum
_METRIC_FLOOR = 1e-11  # relative; keeps the metric regular where a direction has no quadrature weight
_KNOWN_NOISE_POINTS = 100  # for each coordinate; with so many, GCV takes the noise as known
_MAX_CACHED_POINTS = 2**20
_MAX_CACHED_SIZE = 1024
_DEFAULTS = Options()

Result = TypeVar("Result")


class Space:
    """Coordinates in which B'PB is the identity and the penalty is diag(s).

    Parameters
    ----------
    design
        The grid, and the precision P of its points.
    penalty
        A matrix D whose D'D is the penalty on the free coefficients, and the dimension of its null space.
    weights
        The quadrature weights, if they are not the grid's own.

    Attributes
    ----------
    transform
        The paper's A_S is B @ transform. It maps coordinates to coefficients, and its transpose maps
        projections B'Py to coordinates.
    s
        The penalty's spectrum, rising.
    n_points
        How many points have any precision.
    greatest_rank
        How many have any quadrature weight, and so how many functions can be orthogonal.
    cached_as
        The arguments under which `space_on` keeps the space, if it does.
    """

    cached_as: tuple[Floats, Basis, int | None] | None = None

    def __init__(self, design: Design, penalty: tuple[Floats, int], weights: Floats | None = None) -> None:
        self.design = design
        self.penalty = penalty
        self.weights = quadrature(design.t) if weights is None else weights
        self.weights.setflags(write=False)
        self.n_points = (
            design.n_points if design.precision is None else int(np.count_nonzero(design.precision))
        )
        self.transform, self.s = interruptibly(
            lambda: _diagonalise(design.basis, design.gram, *penalty), design.size**3
        )
        self.greatest_rank = int(np.count_nonzero(self.weights))
        self._derived: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A space goes to another process as the arguments of `space_on`, or else without its caches."""
        if self.cached_as is not None:
            return space_on, self.cached_as
        names = "design", "penalty", "weights", "n_points", "transform", "s", "greatest_rank"
        return object.__new__, (Space,), {name: getattr(self, name) for name in names} | {"_derived": {}}

    def derived(self, set_up: Callable[..., Result], *settings: Hashable) -> Result:
        """`set_up(self, *settings)`, worked out once. A method's own set-up so lasts as long as the space."""
        key = set_up, *settings
        if key not in self._derived:
            self._derived.setdefault(key, set_up(self, *settings))  # of two threads, the first wins
        result: Result = self._derived[key]
        return result

    def weighted(self, precision: Floats, weights: Floats | None = None) -> "Space":
        """A space of these splines for points of another precision. The splines level off where it is 0."""
        design = self.design.weighted(precision)
        space = Space(design, self.penalty, self.weights if weights is None else weights)
        if not (precision.all() or design.basis.periodic):
            _level_off(space.transform, design.gram_band[:, 0])
        return space

    def only_at(self, is_seen: Flags) -> "Space":
        """The space in which the points that are not seen have no precision, as a hole in the grid."""
        if is_seen.all():
            return self
        return self.weighted(self.design.point_weights * is_seen, without_unseen(self.weights, is_seen))

    @cached_property
    def _probe(self) -> Design:
        """A rising grid, as fine as the splines, on which signs are decided."""
        t = self.design.t[self.weights > 0]
        return Design(self.design.basis, np.linspace(t.min(), t.max(), 2 * self.design.size))

    def signs(self, coefficients: Floats) -> Floats:
        """A column of the signs of each spline's first large swing, in rising t."""
        return self._probe.kernel.signs(coefficients)

    def coefficients_of(self, vectors: Floats) -> Floats:
        """The coefficients (rows) of the splines that the `metric` turns into the columns of `vectors`."""
        return np.ascontiguousarray(product(self.transform, self.metric.coordinates(vectors)).T)

    @cached_property
    def metric(self) -> Metric:
        """The quadrature in coordinates, A_S' diag(weights) A_S. The paper's even grid makes it I / J."""
        weights = self.weights
        if self.design.precision is None and np.ptp(weights) <= _EQUAL_WEIGHTS * weights[0]:
            return EvenMetric(float(np.sqrt(weights.mean())))
        inner = crossproduct(self.transform, crossproduct(self.design.weighted(weights).gram, self.transform))
        if not weights.all():
            inner += _METRIC_FLOOR * inner.diagonal().max() * np.eye(len(inner))
        try:
            return TriangularMetric(np.asarray(np.linalg.cholesky(inner), float))
        except np.linalg.LinAlgError as error:
            raise ValueError(
                f"t is too uneven for these knots: spacings run from {weights.min():g} to "
                f"{weights.max():g}; use fewer knots, or transform t (by a logarithm, say)"
            ) from error

    @property
    def spare_points(self) -> float:
        """The degrees of freedom of a curve that lie outside the space."""
        return self.n_points - len(self.s)

    @cached_property
    def ranks(self) -> Floats:
        """Each coordinate's place in `s`, from 1. Ties share one, since their axes are arbitrary."""
        group = np.cumsum(np.diff(self.s, prepend=-1) > _TIED * self.s) - 1
        sizes = np.bincount(group)
        return np.repeat(sizes.cumsum() - (sizes - 1) / 2, sizes)

    @cached_property
    def gram_factor(self) -> Floats | None:
        """The band of U, where U'U = B'PB; None unless least squares alone settle every coefficient."""
        if len(self.s) < len(self.transform):
            return None
        factor, failed = lapack.dpbtrf(self.design.gram_band.T, lower=True)
        return None if failed else np.ascontiguousarray(factor.T)

    @cached_property
    def inverse_gram(self) -> Floats:
        """The matrix whose quadratic form in a projection is the sum of squares of its coordinates."""
        return crossproduct(self.transform.T)

    def outside(self, y: Floats) -> Floats:
        """The residual of a curve, or of each of a few rows, from its least-squares spline."""
        coefficients = product(self.design.project_rows(np.atleast_2d(y)), self.inverse_gram)
        return y - self.design.expand(coefficients).reshape(y.shape)

    @cached_property
    def forms(self) -> QuadraticForms:
        """Finds the variances of the coordinates from the covariance of the projections."""
        return QuadraticForms(self.transform)

    @cached_property
    def scan(self) -> Scan:
        """The search for λ."""
        return Scan(self.s)

    def shrinkage(self, smoothing: float | Floats) -> Floats:
        """The diagonal of the smoother, Σ_S; a row for each λ if there are several."""
        if isinstance(smoothing, np.ndarray):
            return 1 / (1 + self.s * smoothing[:, None])
        return self.scan.shrinkage(smoothing)

    def choose_smoothing(self, energy: Floats, residual: float, alpha: float = 1.0) -> float:
        """The λ that minimises PGCV, given the squared coordinates and the sum of squares left outside."""
        chosen = self.scan.choose_one(np.ascontiguousarray(energy), residual, self.n_points, alpha)
        self._check_admissible(chosen, alpha)
        return chosen

    def choose_each(self, energy: Floats, residual: float | Floats, alpha: float = 1.0) -> Floats:
        """`choose_smoothing` for each row."""
        outside = np.full(len(energy), residual, float)
        n_threads = threads_for(32 * energy.size)
        chosen = self.scan.choose(np.ascontiguousarray(energy), outside, self.n_points, alpha, n_threads)
        self._check_admissible(chosen.sum(), alpha)
        return chosen

    def choose_for_noise(self, energy: Floats, noise: Floats) -> Floats:
        """For each row, the λ of least estimated risk when its noise's variance is known.

        That is the limit of GCV as the points outside the space become many.
        """
        spare = _KNOWN_NOISE_POINTS * len(self.s)
        return self.scan.choose(np.ascontiguousarray(energy), noise * spare, len(self.s) + spare, 1.0, 1)

    def _check_admissible(self, chosen: float, alpha: float) -> None:
        if math.isnan(chosen):
            raise ValueError(
                f"gcv_alpha = {alpha:g} leaves no admissible smoothing on {self.n_points:g} points; "
                "lower gcv_alpha or penalty_order, or fix smoothing"
            )

    def smooth_curve(self, y: Floats, left_out: Floats | None = None) -> tuple[Floats, Floats]:
        """The coefficients of the smooth of y - left_out under its own GCV, and y less that smooth."""
        design = self.design
        return smooth_curve(
            design.kernel, design.precision, self.transform, self.scan, self.n_points, y, left_out
        )

    def smooth(
        self, coordinates: Floats, residual: float | Floats, options: Options = _DEFAULTS
    ) -> tuple[Floats, Floats]:
        """Each curve's smoothed coordinates, and its λ: the given one, or its own by GCV."""
        if options.smoothing is None:
            chosen = self.choose_each(coordinates**2, residual, options.gcv_alpha)
        else:
            chosen = np.full(len(coordinates), float(options.smoothing))
        return coordinates * self.shrinkage(chosen), chosen

    def smooth_each(
        self, projections: Floats, squares: float | Floats, options: Options = _DEFAULTS
    ) -> tuple[Floats, Floats]:
        """`smooth`, from each curve's B'y and y'y."""
        coordinates = projections @ self.transform
        return self.smooth(coordinates, squares - (coordinates**2).sum(axis=-1), options)


def _diagonalise(basis: Basis, gram: Floats, D: Floats, nullity: int) -> tuple[Floats, Floats]:
    """Steps 1 and 2: solve D'D v = s B'B v, whose solutions are the columns of (B'B)^(-1/2) U.

    B'B is singular where knot intervals are empty, so the pencil is taken against B'B + D'D, which is
    not. Dropping the directions that the grid cannot see leaves the penalty to bridge the holes.
    """
    gram = basis.fold(basis.fold(gram).T)
    penalty = crossproduct(D)
    balance = gram.trace() / (penalty.trace() or 1.0)
    penalty *= balance
    try:
        rough, vectors = solve_pencil(penalty, gram + penalty)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            "the observed times are too few, or too bunched, for this penalty; lower penalty_order"
        ) from error

    low = max(int(np.searchsorted(rough, _SMALL_PENALTY)), nullity)
    if nullity < low <= len(D):
        _, singular, rotation = np.linalg.svd(D @ vectors[:, :low], full_matrices=False)
        vectors[:, :low] = vectors[:, :low] @ rotation[::-1].T
        rough[:low] = balance * singular[::-1] ** 2
    rough[:nullity] = 0
    seen = 1 - rough
    # On a wildly uneven grid the solver's error in `seen` is far above rounding, so measure it.
    faint = vectors[:, seen < _SMALL_PENALTY]
    inexact = np.abs(faint.T @ gram @ faint - np.diag(seen[seen < _SMALL_PENALTY])).max(initial=0)
    kept = int(np.count_nonzero(seen > np.clip(_TRUSTED * inexact, _LEAST_INFORMED, _SMALL_PENALTY)))
    free = np.arange(basis.size) % basis.n_free
    seen = seen[:kept]
    rough = np.maximum(rough[:kept], 0)
    return np.divide(vectors[free, :kept], np.sqrt(seen), order="C"), rough / (balance * seen)


def _level_off(transform: Floats, information: Floats) -> None:
    """Interpolate the coefficients that no point informs, so that they do not continue an edge's slope."""
    well_seen = np.flatnonzero(information >= _WELL_SEEN * np.median(information[information > 0]))
    unseen = np.flatnonzero(information == 0)
    places = np.interp(unseen, well_seen, np.arange(len(well_seen)))
    before, after = (transform[well_seen[side(places).astype(int)]] for side in (np.floor, np.ceil))
    transform[unseen] = before + (places % 1)[:, None] * (after - before)


def get_space(grid: Floats, recipe: Recipe) -> Space:
    """The P-spline space that `fit`'s options ask for."""
    start, stop = sorted((float(grid[0]), float(grid[-1])))
    basis = make_basis(start, stop, len(grid), recipe.knots, recipe.degree, recipe.period)
    return space_on(grid, basis, check_integer("penalty_order", recipe.penalty_order, 0))


def smoothing_spline_space(grid: Floats, knots: Any) -> Space:
    """Cubic splines with the penalty ∫ f''(t)² dt."""
    return space_on(grid, make_spline_basis(grid, knots), None)


def space_on(grid: Floats, basis: Basis, penalty_order: int | None) -> Space:
    """The space, on a copy of the grid. The last few are kept, since set-up costs more than a small fit."""
    if len(grid) <= _MAX_CACHED_POINTS and basis.size <= _MAX_CACHED_SIZE:
        return _cached_space(_GridKey(grid), basis, penalty_order)
    return _new_space(grid.copy(), basis, penalty_order)


def space_along(grid: Floats, recipe: Recipe) -> Space:
    """The space whose knot intervals hold equally many points, with the default number of them."""
    degree, period = check_integer("degree", recipe.degree, 0), as_period(recipe.period)
    if len(grid) <= _MAX_CACHED_POINTS:
        basis = _cached_basis_along(_GridKey(grid), degree, period)
    else:
        basis = basis_along(grid, DEFAULT_KNOTS, degree, period)
    return space_on(grid, basis, check_integer("penalty_order", recipe.penalty_order, 0))


class _GridKey(bytes):
    """A grid's bytes. With so few spaces kept, comparing them is quicker than hashing them."""

    def __hash__(self) -> int:
        return len(self)


@lru_cache(maxsize=4)
def _cached_space(grid: _GridKey, basis: Basis, penalty_order: int | None) -> Space:
    space = _new_space(np.frombuffer(grid), basis, penalty_order)
    space.cached_as = space.design.t, basis, penalty_order
    return space


@lru_cache(maxsize=4)
def _cached_basis_along(grid: _GridKey, degree: int, period: float | None) -> Basis:
    return basis_along(np.frombuffer(grid), DEFAULT_KNOTS, degree, period)


def _new_space(grid: Floats, basis: Basis, penalty_order: int | None) -> Space:
    with threads():
        penalty = (
            _curvature_penalty(basis) if penalty_order is None else basis.difference_penalty(penalty_order)
        )
        return Space(Design(basis, grid), penalty)


def _curvature_penalty(basis: Basis) -> tuple[Floats, int]:
    """D with |D x|² = ∫ f''(t)² dt. A cubic's f'' is piecewise linear, so two Gauss points each are exact."""
    edges = np.array(basis.edges)
    half = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + half * (1 + np.array([-1, 1]) / np.sqrt(3))
    curvature = Design(replace(basis, start=0.0, stop=1.0), nodes.ravel(), 2).expand(np.eye(basis.size))
    return (curvature * np.sqrt(half.repeat(2))).T * (basis.stop - basis.start) ** -1.5, 2
