"""FACE for curves that arrive in blocks."""

import threading
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.estimate import estimate_complete
from .._fitting.smoothing import Moments
from .._inputs.arrays import as_curves
from .._inputs.options import Options
from .._kernels.linalg import crossproduct
from .._kernels.threads import threads
from .._results import archive
from .._results.fpca import FPCA
from .._splines.design import Design
from .._summaries.reading import check_enough_curves, refuse_gaps, summarise
from .._typing import Arrays, Curves, Floats
from .smoother import Smoother


@dataclass(frozen=True)
class _Totals:
    """Sums about the column means, which are `shift + offset`: two terms keep digits that one would lose."""

    count: int
    shift: Floats
    offset: Floats
    scatter: Floats
    squares: float

    def plus(self, other: "_Totals", design: Design) -> "_Totals":
        """Pool two sets of curves by the update of Chan, Golub and LeVeque, which subtracts no large sums."""
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        step = (other.shift - self.shift) + (other.offset - self.offset)
        weight, z = self.count * other.count / count, design.project(step)
        with np.errstate(over="ignore"):
            squares = self.squares + other.squares + weight * float(step @ step)
        if not squares < 1e280:
            raise ValueError("the curves are too far apart to square in float64; rescale them")
        scatter = self.scatter + other.scatter + np.outer(weight * z, z)
        return _Totals(count, self.shift, self.offset + step * (other.count / count), scatter, squares)


class Accumulator:
    """Running sums of complete curves, in O(c² + J) memory, from which to fit at any time.

    Picklable, and safe to update from several threads.

    Parameters
    ----------
    t : array of shape (J,)
    knots, degree, penalty_order, period
        As in `fit`.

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
        self._smoother = Smoother(t, knots=knots, degree=degree, penalty_order=penalty_order, period=period)
        size, zeros = self._design.basis.size, np.zeros(len(self.t))
        self._totals, self._lock = _Totals(0, zeros, zeros, np.zeros((size, size)), 0.0), threading.Lock()

    @property
    def t(self) -> Floats:
        """The grid."""
        return self._smoother.t

    @property
    def n_curves(self) -> int:
        """How many curves have been added."""
        return self._totals.count

    @property
    def _design(self) -> Design:
        return self._smoother._space.design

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
        with threads(n_threads):
            summary = summarise(as_curves(Y, len(self.t)), self._design, None, progress)
            refuse_gaps(summary, "an Accumulator")
            if summary.n_curves:
                shift, offset = summary.shift.copy(), summary.sums / summary.n_curves
                summary.centre()
                Z = summary.projections
                self._add(_Totals(len(Z), shift, offset, crossproduct(Z), summary.total))
        return self

    def merge(self, other: "Accumulator") -> "Accumulator":
        """Add the curves of `other`, which has the same grid and basis, and return this accumulator."""
        if not isinstance(other, Accumulator):
            raise TypeError(f"other must be an Accumulator, not {type(other).__name__}; curves go to update")
        theirs = other._smoother._to_arrays()
        for name, mine in self._smoother._to_arrays().items():
            if not np.array_equal(mine, theirs[name]):
                option = {"domain": "knots or period", "edges": "knots", "periodic": "period"}.get(name, name)
                raise ValueError(f"cannot merge accumulators with different bases: they differ in {option}")
        with threads():
            self._add(other._totals)
        return self

    def _add(self, totals: _Totals) -> None:
        with self._lock:
            self._totals = self._totals.plus(totals, self._design)

    def fit(
        self,
        *,
        n_components: int | None = None,
        pve: float = 0.99,
        smoothing: float | None = None,
        gcv_alpha: float = 1.0,
        center: bool = True,
    ) -> FPCA:
        """What `face.fit` gives for all the curves so far, but with no `scores`; parameters as there."""
        options = Options(n_components, pve, smoothing, gcv_alpha, center)
        totals, space = self._totals, self._smoother._space
        count, means = totals.count, totals.shift + totals.offset
        check_enough_curves(count)
        with threads():
            scatter, squares = totals.scatter, totals.squares
            if not center:
                z = space.design.project(means)
                scatter, squares = scatter + np.outer(count * z, z), squares + count * float(means @ means)
            moments = Moments.of_scatter(space, scatter, squares, count, count - center)
            found = estimate_complete(space, moments, means if center else None)
            return FPCA(found.smoothed(options), None)

    def __getstate__(self) -> tuple[int, Arrays]:
        totals = {name: np.asarray(value) for name, value in vars(self._totals).items()}
        return archive.VERSION, self._smoother._to_arrays() | totals

    def __setstate__(self, saved: tuple[int, Arrays]) -> None:
        version, arrays = saved
        archive.check_version(version, "the pickle")
        self._smoother, self._lock = Smoother._from_arrays(arrays), threading.Lock()
        count, shift, offset, scatter, squares = (arrays[field.name] for field in fields(_Totals))
        self._totals = _Totals(int(count), shift, offset, scatter, float(squares))
