"""The basis on a grid, prepared once for repeated use."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.curves import fit_curves
from .._fitting.each_curve import smooth_curves, warn_if_wild
from .._inputs.arrays import as_curves, check_enough_curves
from .._inputs.names import Names
from .._inputs.options import MAX_ITER, TOL, Options
from .._inputs.times import Axis, as_grid
from .._inputs.weights import as_weights
from .._results.format import axis_from_arrays, axis_to_arrays, space_from_arrays, space_to_arrays
from .._results.fpca import FPCA
from .._results.immutable import Immutable
from .._runtime.threads import threads
from .._splines.basis import Recipe
from .._splines.space import Space, get_space
from .._summaries.blocks import read
from .._summaries.reading import summarise
from .._typing import Arrays, Curves, Floats, Sliceable

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class SmoothedCurves(NamedTuple):
    """What `Smoother.smooth` gives with `full_output`.

    Attributes
    ----------
    fitted : ndarray of shape (n, J)
    coefficients : ndarray of shape (n, c)
        ``fitted`` is ``coefficients @ design_matrix().T``.
    smoothing, dof : ndarray of shape (n,)
        Each curve's λ, and the trace of its smoother over the points that it observes.
    """

    fitted: Floats
    coefficients: Floats
    smoothing: Floats
    dof: Floats


class Smoother(Immutable):
    """The P-spline smoother S = B (B'B + λ D'D)⁻¹ B' on one grid, for every λ.

    Immutable, picklable, and safe to share between threads.

    Parameters
    ----------
    t : array of shape (J,)
    knots, degree, penalty_order, period
        As in `fit`.

    Attributes
    ----------
    t : ndarray of shape (J,)
    n_basis : int
        The number of basis functions, c.

    Examples
    --------
    >>> import face
    >>> data = face.simulate.curves(seed=0)
    >>> smoother = face.Smoother(data.t, knots=35)
    >>> smoother.project(data.Y).shape, smoother.smooth(data.Y).shape
    ((50, 38), (50, 3000))
    """

    t: Floats
    n_basis: int
    _space: Space
    _recipe: Recipe
    _axis: Axis

    def __init__(
        self,
        t: ArrayLike,
        *,
        knots: int | ArrayLike | None = None,
        degree: int = 3,
        penalty_order: int = 2,
        period: object = None,
    ) -> None:
        space = get_space(as_grid(t), Recipe(knots, degree, penalty_order, period))
        self._adopt(space, penalty_order, knots is None, Axis.of(t))

    def _adopt(self, space: Space, penalty_order: int, default_knots: bool, axis: Axis) -> None:
        design = space.design
        recipe = design.basis.recipe(penalty_order, default_knots)
        self._freeze(t=design.t, n_basis=design.basis.n_free, _space=space, _recipe=recipe, _axis=axis)

    def __repr__(self) -> str:
        return f"Smoother(n_points={len(self.t)}, n_basis={self.n_basis})"

    def design_matrix(self) -> "csr_array[np.float64]":
        """B, as a SciPy sparse array of shape (J, c)."""
        from scipy.sparse import csr_array

        design = self._space.design
        offsets, rows = np.indices((design.order, len(self.t)))
        places = rows.ravel(), (design.first + offsets).ravel() % self.n_basis
        return csr_array((design.bands[: design.order].ravel(), places), shape=(len(self.t), self.n_basis))

    def penalty_matrix(self) -> "csr_array[np.float64]":
        """D'D, as a SciPy sparse array of shape (c, c); every λ is on its scale."""
        from scipy.sparse import csr_array

        D = csr_array(self._space.penalty[0])
        return csr_array(D.T @ D)

    def project(self, Y: Curves, *, n_threads: int | None = None) -> Floats:
        """``Y @ design_matrix()``, at the speed of reading `Y`.

        Parameters
        ----------
        Y : array of shape (n, J)
            Complete curves, in any form that `fit` reads.
        n_threads : int, optional

        Returns
        -------
        ndarray of shape (n, c)
        """
        with threads(n_threads):
            summary = summarise(as_curves(Y, len(self.t)), self._space.design, np.zeros(len(self.t)))
            summary.refuse_gaps("project")
            return self._space.design.basis.fold(summary.projections)

    @overload
    def smooth(
        self,
        Y: Curves,
        smoothing: float | None = ...,
        *,
        gcv_alpha: float = ...,
        n_threads: int | None = ...,
        full_output: Literal[False] = ...,
    ) -> Floats: ...
    @overload
    def smooth(
        self,
        Y: Curves,
        smoothing: float | None = ...,
        *,
        gcv_alpha: float = ...,
        n_threads: int | None = ...,
        full_output: Literal[True],
    ) -> SmoothedCurves: ...
    def smooth(
        self,
        Y: Curves,
        smoothing: float | None = None,
        *,
        gcv_alpha: float = 1.0,
        n_threads: int | None = None,
        full_output: bool = False,
    ) -> Floats | SmoothedCurves:
        """Smooth each curve on its own.

        Parameters
        ----------
        Y : array of shape (n, J)
            In any form that `fit` reads. A curve with gaps is fitted to the points that it has, and the
            penalty bridges the others; it warns if a bridge swings far. Each pattern of gaps costs O(c³).
            `FPCA.impute` fills gaps better, since it knows the other curves.
        smoothing : float, optional
            λ. By default each curve's own minimises GCV.
        gcv_alpha, n_threads
            As in `fit`.
        full_output : bool
            Give a named tuple of `fitted`, `coefficients`, `smoothing` and `dof`.

        Returns
        -------
        ndarray of shape (n, J), or SmoothedCurves
        """
        options = Options(smoothing=smoothing, gcv_alpha=gcv_alpha)
        design = self._space.design
        curves = as_curves(Y, len(self.t))
        # Constants are free of the penalty, and an offset would cost digits.
        level = _first_value(curves) if self._recipe.penalty_order else 0.0
        with threads(n_threads):
            summary = summarise(curves, design, np.full(len(self.t), level), row_squares=True)
            coefficients, chosen, dof = smooth_curves(self._space, summary, options)
            coefficients += level
            fitted = design.expand(coefficients)
        if summary.gaps is not None:
            warn_if_wild(fitted, summary.gaps)
        return SmoothedCurves(fitted, coefficients[:, : self.n_basis], chosen, dof) if full_output else fitted

    def fit(
        self,
        Y: Curves,
        *,
        n_components: int | None = None,
        pve: float = 0.99,
        smoothing: float | None = None,
        gcv_alpha: float = 1.0,
        center: bool = True,
        adaptive: bool = False,
        correlated_noise: bool = False,
        robust: bool = False,
        sample_weight: ArrayLike | None = None,
        max_iter: int = MAX_ITER,
        tol: float = TOL,
        n_threads: int | None = None,
        progress: bool = False,
    ) -> FPCA:
        """`face.fit` with this grid and the options of this basis; the parameters are documented there.

        So with `adaptive` the result may have finer splines than these, unless `knots` was given.
        """
        options = Options(
            n_components, pve, smoothing, gcv_alpha, center, max_iter, tol, adaptive, robust, correlated_noise
        )
        curves = as_curves(Y, len(self.t))
        check_enough_curves(curves.shape[0])
        weights = as_weights(Y, sample_weight, curves.shape[0])
        space = None if options.adaptive else self._space
        names = replace(Names.of(Y, None), axis=self._axis)
        with threads(n_threads, progress=progress):
            return FPCA(*fit_curves(curves, self.t, self._recipe, weights, options, space), names)

    def _to_arrays(self) -> Arrays:
        arrays = space_to_arrays(self._space, self._recipe.penalty_order) | axis_to_arrays(self._axis)
        return arrays | {"default_knots": np.array(self._recipe.knots is None)}

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "Smoother":
        smoother = cls.__new__(cls)
        default_knots = bool(arrays.get("default_knots", False))
        smoother._adopt(*space_from_arrays(arrays), default_knots, axis_from_arrays(arrays))
        return smoother


def _first_value(curves: Sliceable) -> float:
    """The first finite value of the first curve, or zero."""
    for width in (1, curves.shape[1]) if curves.shape[0] else ():  # a whole row may cost many storage chunks
        values = read(curves, slice(0, 1), slice(0, width))
        if np.isfinite(values).any():
            return float(values[np.isfinite(values)][0])
    return 0.0
