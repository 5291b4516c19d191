"""The result of every estimator."""

from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import check_integer
from .._inputs.arrays import as_curves, as_floats, as_scores, is_dask
from .._inputs.names import Names, in_fitted_order
from .._inputs.ragged import as_ragged
from .._inputs.times import as_time_list
from .._model.bands import Bands
from .._model.limits import Report
from .._model.model import Model
from .._runtime.threads import threads
from .._splines.design import Design
from .._splines.lattice import Pixels
from .._summaries.chunks import map_curves
from .._typing import Arrays, Curves, Flags, Floats, Sliceable
from . import tables
from .bsplines import as_spline, mean_spline
from .format import fit_from_arrays, fit_to_arrays, names_from_arrays, names_to_arrays
from .plots import figures
from .plots.panels import Drawn
from .result import Given, OneLevel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from scipy.interpolate import BSpline

MAX_COVARIANCE_ENTRIES = 2**31
_MAX_DERIVATIVE = 2**15


class FPCA(OneLevel[Floats]):
    """Functional principal components, as the estimators and `load` return them.

    Immutable and picklable, with no reference to the curves. There are I curves, J grid points and N
    components. Methods that take curves `Y` accept NaN, and treat a 1-D array as one row.

    Attributes
    ----------
    t, weights : ndarray of shape (J,)
        The grid and its quadrature weights.
    mean : ndarray of shape (J,)
        A smooth of the column means.
    eigenfunctions : ndarray of shape (N, J)
        Orthonormal under `weights`. The first large swing of each, in rising t, is positive.
    eigenvalues : ndarray of shape (N,)
        Variances of the components on the function scale, with divisor I.
    scores : ndarray of shape (I, N), or None
        ``transform`` of the fitted curves; None from an `Accumulator` or `fit_covariance`.
    explained_variance_ratio : ndarray of shape (N,)
        Each eigenvalue over the sum of all positive eigenvalues of the smoothed covariance.
    noise_variance, smoothing : float
        σ² (its mean, if it is uneven) and λ (the median, if each component has its own).
    noise_correlations : ndarray
        The noise's correlation with itself 0, 1, ... points further on; ``[1.0]`` if it is taken as white.
    n_components, n_curves, n_iter : int
        N, I, and the number of EM iterations (0 for complete curves).
    converged : bool
        Whether the EM loop met `tol`.
    left_out : ndarray of bool, of shape (I,), or None
        The outlying curves to which a robust fit gave no weight.
    n_spikes : int
        How many values a robust fit took as missing.
    """

    t: Floats
    weights: Floats
    mean: Floats
    eigenfunctions: Floats
    eigenvalues: Floats
    scores: Floats | None
    explained_variance_ratio: Floats
    noise_variance: float
    noise_correlations: Floats
    smoothing: float
    n_components: int
    n_curves: int
    n_iter: int
    converged: bool
    left_out: Flags | None
    n_spikes: int

    def __init__(
        self, model: Model, scores: Floats | None, report: Report | None = None, names: Names | None = None
    ) -> None:
        report = report or Report()
        super().__init__(
            model,
            scores,
            report,
            names or Names(),
            t=model.design.t,
            weights=model.weights,
            mean=model.mean_values,
            eigenfunctions=model.eigenfunctions,
            noise_variance=model.noise_variance,
            noise_correlations=model.noise_correlations,
            smoothing=model.smoothing,
            n_curves=model.n_curves,
            n_iter=model.n_iter,
            converged=model.converged,
            left_out=report.left_out,
            n_spikes=report.n_spikes,
        )

    def __repr__(self) -> str:
        return (
            f"FPCA(n_curves={self.n_curves}, n_points={len(self.t)}, n_components={self.n_components}, "
            f"explained={self.explained_variance_ratio.sum():.1%}, noise_variance={self.noise_variance:.3g}, "
            f"smoothing={self.smoothing:.3g}{'' if self.converged else ', converged=False'})"
        )

    def score_covariances(self, Y: Curves) -> Floats:
        """For each curve, the covariance of its true scores about ``transform(Y)``, given its values.

        For a complete curve that is (Ψ'Ψ / σ² + Λ⁻¹)⁻¹. Gaps add to it, and so does a curve's own excess of
        noise in an adaptive fit. The mean and the components are taken as known.

        Parameters
        ----------
        Y : array of shape (n, J)

        Returns
        -------
        ndarray of shape (n, N, N)
        """
        with threads():
            return self._predictor.score_covariances(self._despiked(self._as_curves(Y)))

    def transform_irregular(self, values: Any, times: Any, *, ids: Any = None) -> Floats:
        """BLUP scores of curves that each have their own times, anywhere in the domain.

        Parameters
        ----------
        values, times, ids
            As in `fit_irregular`, whose models take times up to 2% of the domain past its ends. For more,
            fit with a wider `t`.

        Returns
        -------
        ndarray of shape (n, N)
            `inverse_transform` turns these into curves at any times.
        """
        curves = as_ragged(values, times, ids)[0]
        with threads():
            return self._predictor.ragged_scores(curves, self._model.ragged_design(curves.times))

    def inverse_transform(self, scores: ArrayLike, t: ArrayLike | None = None, derivative: int = 0) -> Floats:
        """The mean plus `scores` times the eigenfunctions.

        Parameters
        ----------
        scores : array of shape (n, N)
            Or only the first few columns, to leave the later components out.
        t : array, optional
            Times in the domain; the fitted grid by default.
        derivative : int
            Give this derivative with respect to t, as in `mean_at`.

        Returns
        -------
        ndarray of shape (n, len(t))
        """
        weights = as_scores(scores, self.n_components)
        with threads():
            return self._curves(
                weights @ self._model.components.coefficients[: weights.shape[1]], t, derivative
            )

    def predict(self, Y: Curves, t: ArrayLike | None = None, derivative: int = 0) -> Floats:
        """The curves that the kept components give: ``inverse_transform(transform(Y), t)``.

        They are denoised and have no gaps. To keep the observed values and fill the gaps best, use `impute`.

        Parameters
        ----------
        Y : array of shape (n, J)
            A Dask array gives a lazy Dask array.
        t : array, optional
            Times in the domain; the fitted grid by default.
        derivative : int
            Give this derivative with respect to t, as in `mean_at`.

        Returns
        -------
        ndarray of shape (n, len(t))
        """
        curves = self._as_curves(Y)
        if is_dask(curves):
            n_times = len(self._design_at(t, derivative).t)
            return map_curves(partial(self.predict, t=t, derivative=derivative), curves, n_times)
        return self.inverse_transform(self.transform(curves), t, derivative)

    def bands_irregular(
        self,
        values: Any,
        times: Any,
        *,
        ids: Any = None,
        t: ArrayLike | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        noise: bool = False,
    ) -> tuple[Floats, Floats]:
        """`bands` for curves that each have their own times, around the curves that their scores give.

        Parameters
        ----------
        values, times, ids
            As in `fit_irregular`.
        t : array, optional
            Where to give the bands; the fitted grid by default.
        level, simultaneous, noise
            As in `bands`.

        Returns
        -------
        lower, upper : ndarray of shape (n, len(t))
        """
        model = self._model
        curves = as_ragged(values, times, ids)[0]
        with threads():
            wanted = model.design if t is None else model.ragged_design(as_time_list(t), "t")
            bands = Bands(self._predictor, wanted, level, simultaneous, noise)
            signals = self._predictor.ragged_signals(
                curves, model.ragged_design(curves.times), bands.covariance_width
            )
            return bands.around(signals, model.mean.at(wanted), len(curves.counts))

    def noise_variance_at(self, t: ArrayLike | None = None) -> Floats:
        """The noise's variance at times `t` in the domain, or on the grid; even unless `adaptive`."""
        return self.noise_variance * self._model.design.relative_noise(self._design_at(t))

    def mean_at(self, t: ArrayLike, derivative: int = 0) -> Floats:
        """The mean, or a derivative of it, at times `t` in the domain, with shape (len(t),).

        Peaks that are narrower than the knots are linear between the grid's points. Their second and higher
        derivatives are therefore differences on the grid.
        """
        return self._model.mean.at(self._design_at(t, derivative))

    def eigenfunctions_at(self, t: ArrayLike, derivative: int = 0) -> Floats:
        """The eigenfunctions, or a derivative of them, at times `t` in the domain, with shape (N, len(t))."""
        return self._design_at(t, derivative).expand(self._model.components.coefficients)

    def to_splines(self) -> tuple["BSpline[np.float64]", "BSpline[np.float64]"]:
        """The mean and the eigenfunctions as SciPy splines, which equal them on the grid.

        They give NaN outside the domain, or repeat if it has a period. Times are numbers, as in `t`.

        Returns
        -------
        mean : scipy.interpolate.BSpline
            On the knots of the eigenfunctions; but if it has finer peaks, a cubic through `mean`.
        eigenfunctions : scipy.interpolate.BSpline
            With a column for each component.

        Examples
        --------
        >>> import face
        >>> model = face.fit(face.simulate.curves(seed=0).Y)
        >>> model.to_splines()[1]([0.1, 0.5]).shape
        (2, 3)
        """
        return mean_spline(self._model), as_spline(self._model.design, self._model.components.coefficients.T)

    def covariance(self, s: ArrayLike | None = None, t: ArrayLike | None = None) -> Floats:
        """The covariance of the kept components, without the noise; fit with ``pve=1`` for all of it.

        Parameters
        ----------
        s, t : array, optional
            Times in the domain. `s` defaults to the fitted grid, and `t` to `s`.

        Returns
        -------
        ndarray of shape (len(s), len(t))
            More than 2**31 entries are refused.
        """
        rows = self._design_at(s, name="s")
        columns = rows if t is None else self._design_at(t)
        if len(rows.t) * len(columns.t) > MAX_COVARIANCE_ENTRIES:
            raise ValueError(
                f"a covariance of {len(rows.t):,} x {len(columns.t):,} is over the limit of 2^31 entries; "
                "pass coarser s and t, or use the eigenfunctions"
            )
        root = np.sqrt(self.eigenvalues)[:, None] * self._model.components.coefficients
        left = rows.expand(root)
        return left.T @ (left if columns is rows else columns.expand(root))

    def to_frames(self) -> dict[str, Any]:
        """The result as pandas frames, whose components are named PC1, PC2 and so on.

        Returns
        -------
        dict
            ``scores``, under the index or ids of the input; ``functions``, the mean and the eigenfunctions by
            t in its own type; and ``variance``.
        """
        return {
            "scores": tables.scores_frame(self.scores, self.n_components, self._names),
            "functions": tables.functions_frame(
                self.t, self._names.axis, self.mean, {"PC": self.eigenfunctions}
            ),
            "variance": tables.variance_frame(self.eigenvalues, self.explained_variance_ratio),
        }

    def plot(
        self, ax: Any = None, *, kind: figures.Kind = "overview", n_components: int = 3, groups: Any = None
    ) -> NDArray[Any]:
        """Draw the components, or their covariance.

        The axes take their titles from a named `t` and `Y`, such as a pandas index or a DataArray, and
        outlying scores are named by the index of `Y`.

        Parameters
        ----------
        ax : array of Axes, optional
            One for each panel, in order; further panels are left out. A new figure by default.
        kind : {"overview", "modes", "covariance"}
            The scree, the eigenfunctions, the scores and the modes; only the modes, which are the mean plus
            and minus each component; or the surface of `covariance`.
        n_components : int
            How many components to show at most. The covariance has all that were kept.
        groups : array of shape (I,), optional
            Labels by which to colour the scores.

        Returns
        -------
        1-D ndarray of Axes
        """
        return figures.plot_model(self._drawn(), ax, kind, n_components, groups)

    def plot_curve(
        self,
        y: ArrayLike,
        ax: "Axes | None" = None,
        *,
        times: Any = None,
        level: float = 0.95,
        noise: bool = False,
    ) -> "Axes":
        """Draw one curve's values with its prediction and pointwise band.

        Parameters
        ----------
        y : 1-D array
        ax : Axes, optional
            New ones by default.
        times : 1-D array, optional
            The curve's own times, if it is not on the grid.
        level, noise
            As in `bands`.

        Returns
        -------
        Axes
        """
        values = np.atleast_1d(
            np.squeeze(as_floats(in_fitted_order(y, self._names.columns) if times is None else y, "y"))
        )
        if times is not None:
            band = self.bands_irregular([values], [times], level=level, noise=noise)
        elif values.shape == self.t.shape:
            band = self.bands(values, level, noise=noise)
        else:
            raise ValueError(
                f"y must be one curve of {len(self.t)} points, or come with times, but has shape "
                f"{values.shape}"
            )
        at = self.t if times is None else as_time_list(times, "times")
        return figures.plot_curve(self._drawn(), (at, values), band, level, ax)

    def _given(self, Y: Curves) -> Given[Floats]:
        return Given(self._as_curves(Y), self._in_fitted_form)

    def _in_fitted_form(self, rows: Floats) -> Floats:
        return rows

    def _overlaps(self, other: Self, count: int) -> Floats:
        is_shared = (other.t.min() <= self.t) & (self.t <= other.t.max())
        if not is_shared.any():
            raise ValueError("the two results have no times in common, so their signs cannot be compared")
        theirs = other.eigenfunctions_at(self.t[is_shared])[:count]
        return np.asarray(self.eigenfunctions[:count, is_shared] * theirs @ self.weights[is_shared])

    def _with_model(self, model: Model, scores: Floats | None) -> Self:
        return type(self)(model, scores, self._report, self._names)

    def _facts(self) -> list[str]:
        source = f"{self.n_curves:,} curves" if self.n_curves else "a given covariance"
        return [
            f"{source}; {tables.describe_grid(self.t, self._names.axis)}",
            tables.describe_fit(self._model),
            *tables.describe_robust(self._report),
            *tables.describe_cut(self._model, tables.largest_noise_eigenvalue(self._model)),
        ]

    def _drawn(self) -> Drawn:
        shares = self.explained_variance_ratio
        return Drawn(
            self.t, self.mean, self.eigenfunctions, self.eigenvalues, shares, self.scores, self._names
        )

    def _as_curves(self, Y: Curves) -> Sliceable:
        return as_curves(in_fitted_order(Y, self._names.columns), len(self.t))

    def _design_at(self, t: ArrayLike | None, derivative: int = 0, name: str = "t") -> Design:
        if check_integer("derivative", derivative, 0, _MAX_DERIVATIVE) == 0 and t is None:
            return self._model.design
        return self._model.design_at(self.t if t is None else as_time_list(t, name), derivative, name)

    def _curves(self, coefficients: Floats, t: ArrayLike | None, derivative: int = 0) -> Floats:
        design = self._design_at(t, derivative)
        curves = design.expand(coefficients)
        curves += self.mean if design is self._model.design else self._model.mean.at(design)
        return curves

    def _to_arrays(self) -> Arrays:
        return fit_to_arrays(self._model, self.scores, self._report) | names_to_arrays(self._names)

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "FPCA":
        model, scores, report = fit_from_arrays(arrays)
        if model.parts or isinstance(model.design, Pixels):
            raise ValueError("its arrays are not those of curves on one grid")
        return cls(model, scores, report, names_from_arrays(arrays, model.n_curves, model.design.n_points))


def log_likelihoods(result: FPCA, curves: Sliceable) -> Floats:
    """The log-likelihood of each curve under a result, for the layers above."""
    return result._predictor.log_likelihoods(result._despiked(curves))


def names_of(result: FPCA) -> Names:
    """The labels that a result remembers, for the layers above."""
    return result._names
