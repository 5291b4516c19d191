"""FACE for curves that arrive in blocks."""

import threading

import numpy as np
from numpy.typing import ArrayLike

from .._errors import check_positive
from .._fitting.stream.fit import fit_stream
from .._fitting.stream.state import Stream
from .._inputs.arrays import as_curves
from .._inputs.names import Names
from .._inputs.options import Options
from .._inputs.times import Axis, as_grid
from .._inputs.weights import checked_weights
from .._model.limits import Report
from .._results import archive
from .._results.format import axis_from_arrays, axis_to_arrays, space_from_arrays, space_to_arrays
from .._results.fpca import FPCA
from .._results.immutable import Pickled
from .._results.streams import stream_from_arrays, stream_to_arrays
from .._runtime.threads import threads
from .._splines.basis import Recipe
from .._splines.space import get_space
from .._summaries.reading import summarise
from .._typing import Arrays, Curves, Floats


class Accumulator(Pickled):
    """Running moments of curves, from which to fit at any time.

    Its memory is O(c² + J), however many curves it has seen. It is picklable, and safe to update from several
    threads.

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
        self._stream = Stream.empty(self._space)
        self._lock = threading.Lock()

    @property
    def t(self) -> Floats:
        """The grid."""
        return self._space.design.t

    @property
    def n_curves(self) -> int:
        """How many curves have been added, whatever their weights now are."""
        return self._stream.n_curves

    def __repr__(self) -> str:
        return f"Accumulator(n_curves={self.n_curves}, n_points={len(self.t)})"

    def update(
        self,
        Y: Curves,
        sample_weight: ArrayLike | None = None,
        *,
        n_threads: int | None = None,
        progress: bool = False,
    ) -> "Accumulator":
        """Add curves, and return the accumulator. A block that is refused leaves it unchanged.

        Parameters
        ----------
        Y : array of shape (n, J) or (J,)
            Curves in any form that `fit` reads; NaN marks missing values. Gaps are filled once, from a batch
            of curves and the moments of all earlier ones. A batch is 256 curves, or up to 2,048 if some
            points are seldom observed. Until it is full, its gaps are filled anew for each `fit`.
        sample_weight : array of shape (n,) or float, optional
            The weight of each curve, on one scale for all blocks. As in `fit`, they count as repeated rows
            if all are whole numbers.
        n_threads, progress
            As in `fit`.
        """
        with threads(n_threads, progress=progress):
            curves = as_curves(Y, len(self.t))
            weights = None
            if sample_weight is not None:
                weights = checked_weights(Y, sample_weight, curves.shape[0], or_none=True)
            summary = summarise(curves, self._space.design, weights=weights)
            self._add(self._stream.of_block(curves, summary))
        return self

    def forget(self, keep: float) -> "Accumulator":
        """Multiply the weights of all the curves so far by `keep`, and return the accumulator.

        Parameters
        ----------
        keep : float
            From 0 to 1. Forgetting before each block gives a model that follows drift: with ``keep=0.9`` it
            rests mostly on the last 10 blocks.
        """
        factor = check_positive("keep", keep, or_zero=True, most=1)
        with self._lock:
            self._stream = self._stream.times(factor)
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
            self._add(other._stream)
        return self

    def _add(self, stream: Stream) -> None:
        with self._lock:
            self._stream = self._stream.plus(stream)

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
        """The components that `face.fit` gives for all the curves so far, but with no `scores`.

        With gaps the two agree closely but not exactly, since earlier curves are not filled again. The limits
        of `diagnose` come from a sample of 256 curves, so beyond that its verdicts can differ too.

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
        with threads():
            model, limits = fit_stream(self._stream, options)
            return FPCA(model, None, Report(limits), Names(self._axis))

    def __getstate__(self) -> tuple[int, Arrays]:
        grid = space_to_arrays(self._space, self._penalty_order) | axis_to_arrays(self._axis)
        return archive.VERSION, grid | stream_to_arrays(self._stream)

    def __setstate__(self, saved: tuple[int, Arrays]) -> None:
        version, arrays = saved
        archive.check_version(version, "the pickle")
        self._space, self._penalty_order = space_from_arrays(arrays)
        self._axis = axis_from_arrays(arrays)
        self._stream = stream_from_arrays(arrays, self._space)
        self._lock = threading.Lock()
