"""FACE for curves that arrive in blocks."""

import threading
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._errors import warn
from .._fitting.adaptive.stream import adapt_to_moments
from .._fitting.checks import Columns, Remedies, doubt_about
from .._fitting.estimate import mean_of_complete
from .._fitting.face import choose_smoothing, principal_components
from .._fitting.noise import paper_noise, residual_noise
from .._fitting.prior import estimate_prior
from .._inputs.arrays import LARGEST_SUM, as_curves, check_enough_curves
from .._inputs.names import Names
from .._inputs.options import Options
from .._inputs.times import Axis, as_grid
from .._linalg.products import crossproduct
from .._model.limits import Limits, Report
from .._model.model import Model
from .._results import archive
from .._results.format import axis_from_arrays, axis_to_arrays, space_from_arrays, space_to_arrays
from .._results.fpca import FPCA
from .._results.immutable import Pickled
from .._runtime.threads import threads
from .._splines.basis import Recipe
from .._splines.design import Design
from .._splines.space import get_space
from .._summaries.fill_values import warn_of_fill_value
from .._summaries.moments import Moments, check_varies
from .._summaries.reading import summarise
from .._typing import Arrays, Curves, Floats

_REMEDIES = Remedies(
    "use face.fit with adaptive=True", "use face.fit with robust=True", None, "pass adaptive=True"
)


@dataclass(frozen=True)
class _Totals:
    """Sums about the column means, which are `shift + offset`: two terms keep digits that one would lose.

    `column_squares` is None if some of the curves came in a pickle of version 1 or 2.
    """

    count: int
    shift: Floats
    offset: Floats
    scatter: Floats
    squares: float
    column_squares: Floats | None

    def plus(self, other: "_Totals", design: Design) -> "_Totals":
        """Pool two sets of curves by the update of Chan, Golub and LeVeque, which subtracts no large sums."""
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        step = (other.shift - self.shift) + (other.offset - self.offset)
        weight = self.count * other.count / count
        z = design.project(step)
        with np.errstate(over="ignore"):
            squares = self.squares + other.squares + weight * float(step @ step)
        if not squares < LARGEST_SUM:
            raise ValueError("the curves are too far apart to square in float64; rescale them")
        scatter = self.scatter + other.scatter + np.outer(weight * z, z)
        by_column = None
        if self.column_squares is not None and other.column_squares is not None:
            by_column = self.column_squares + other.column_squares + weight * step**2
        offset = self.offset + step * (other.count / count)
        return _Totals(count, self.shift, offset, scatter, squares, by_column)

    def about_zero(self, design: Design) -> "_Totals":
        """The totals as they would be if no shift had been taken from the curves."""
        means = self.shift + self.offset
        z = design.project(means)
        by_column = None if self.column_squares is None else self.column_squares + self.count * means**2
        scatter = self.scatter + np.outer(self.count * z, z)
        squares = self.squares + self.count * float(means @ means)
        return _Totals(self.count, np.zeros(len(means)), means, scatter, squares, by_column)


def _model(moments: Moments, totals: _Totals, options: Options) -> Model:
    """Steps 4 to 7 of `_fitting/face.py` or their adaptive counterparts, and the mean."""
    check_varies(moments.total)
    space = moments.space
    mean = mean_of_complete(moments, totals.shift + totals.offset if options.center else None, totals.count)
    if options.adaptive:
        components, noise, smoothing = adapt_to_moments(moments, options)
    else:
        smoothing = choose_smoothing(moments, options)
        components, noise = principal_components(moments, smoothing, options), paper_noise(moments, smoothing)
    prior = partial(estimate_prior, moments, residual_noise(moments))
    return Model(space.design, space.weights, mean, components, noise, smoothing, totals.count, prior)


class Accumulator(Pickled):
    """Running sums of complete curves, in O(c² + J) memory, from which to fit at any time.

    Picklable, and safe to update from several threads.

    Parameters
    ----------
    t : array of shape (J,)
    knots, degree, penalty_order, period
        As in `fit`.

    Attributes
    ----------
    t, n_curves
        The grid, and how many curves have been added.

    Examples
    --------
    >>> import face
    >>> data = face.simulate.curves(seed=0)
    >>> face.Accumulator(data.t).update(data.Y[:20]).update(data.Y[20:]).fit().n_curves
    50
    """

    def __init__(
        self,
        t: ArrayLike,
        *,
        knots: int | ArrayLike | None = None,
        degree: int = 3,
        penalty_order: int = 2,
        period: object = None,
    ) -> None:
        with threads():
            self._space = get_space(as_grid(t), Recipe(knots, degree, penalty_order, period))
        self._penalty_order = penalty_order
        self._axis = Axis.of(t)
        size = self._space.design.size
        zeros = np.zeros(len(self.t))
        self._totals = _Totals(0, zeros, zeros, np.zeros((size, size)), 0.0, zeros)
        self._lock = threading.Lock()

    @property
    def t(self) -> Floats:
        """The grid."""
        return self._space.design.t

    @property
    def n_curves(self) -> int:
        """How many curves have been added."""
        return self._totals.count

    def __repr__(self) -> str:
        return f"Accumulator(n_curves={self.n_curves}, n_points={len(self.t)})"

    def update(self, Y: Curves, *, n_threads: int | None = None, progress: bool = False) -> "Accumulator":
        """Add curves, and return the accumulator. A block that is refused leaves it unchanged.

        Parameters
        ----------
        Y : array of shape (n, J) or (J,)
            Complete curves, in any form that `fit` reads.
        n_threads, progress
            As in `fit`.
        """
        with threads(n_threads, progress=progress):
            curves = as_curves(Y, len(self.t))
            summary = summarise(curves, self._space.design, None)
            summary.refuse_gaps("an Accumulator")
            if summary.n_curves:
                offset = summary.sums / summary.n_curves
                centred = summary.centred()
                scatter = crossproduct(centred.projections)
                warn_of_fill_value(curves, centred)
                self._add(
                    _Totals(summary.n_curves, summary.shift, offset, scatter, centred.total, centred.squares)
                )
        return self

    def merge(self, other: "Accumulator") -> "Accumulator":
        """Add the curves of `other`, which has the same grid and basis, and return this accumulator."""
        if not isinstance(other, Accumulator):
            raise TypeError(f"other must be an Accumulator, not {type(other).__name__}; curves go to update")
        other_arrays = space_to_arrays(other._space, other._penalty_order)
        for name, mine in space_to_arrays(self._space, self._penalty_order).items():
            if not np.array_equal(mine, other_arrays[name]):
                option = {"domain": "knots or period", "edges": "knots", "periodic": "period"}.get(name, name)
                raise ValueError(f"cannot merge accumulators with different bases: they differ in {option}")
        with threads():
            self._add(other._totals)
        return self

    def _add(self, totals: _Totals) -> None:
        with self._lock:
            self._totals = self._totals.plus(totals, self._space.design)

    def fit(
        self,
        *,
        n_components: int | None = None,
        pve: float = 0.99,
        smoothing: float | None = None,
        gcv_alpha: float = 1.0,
        center: bool = True,
        adaptive: bool = False,
    ) -> FPCA:
        """What `face.fit` gives for all the curves so far, but with no `scores`.

        Parameters
        ----------
        n_components, pve, smoothing, gcv_alpha, center
            As in `face.fit`.
        adaptive : bool
            Keep only components that stand above the noise, each with its own λ, and with eigenvalues that
            are free of noise and of shrinkage. Use it for many short curves. Unlike `face.fit`, it stays on
            the accumulator's knots and takes the noise as even, and warns if the curves say otherwise.

        Returns
        -------
        FPCA
        """
        options = Options(n_components, pve, smoothing, gcv_alpha, center, adaptive=adaptive)
        totals = self._totals
        check_enough_curves(totals.count)
        with threads():
            totals = totals if center else totals.about_zero(self._space.design)
            count = totals.count
            moments = Moments.of_scatter(self._space, totals.scatter, totals.squares, count, options.n_means)
            model = _model(moments, totals, options)
            columns = Columns(totals.column_squares, count)
            if doubt := doubt_about(model, moments, columns, options, _REMEDIES):
                warn(*doubt)
            limits = Limits.gaussian(len(model.components.values), count, model.dropped_variance)
            return FPCA(model, None, Report(limits), Names(self._axis))

    def __getstate__(self) -> tuple[int, Arrays]:
        totals = {name: np.asarray(value) for name, value in vars(self._totals).items() if value is not None}
        grid = space_to_arrays(self._space, self._penalty_order) | axis_to_arrays(self._axis)
        return archive.VERSION, grid | totals

    def __setstate__(self, saved: tuple[int, Arrays]) -> None:
        version, arrays = saved
        archive.check_version(version, "the pickle")
        self._space, self._penalty_order = space_from_arrays(arrays)
        self._axis = axis_from_arrays(arrays)
        sums = arrays["shift"], arrays["offset"], arrays["scatter"], float(arrays["squares"])
        self._totals = _Totals(int(arrays["count"]), *sums, arrays.get("column_squares"))
        self._lock = threading.Lock()
