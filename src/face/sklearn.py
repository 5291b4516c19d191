"""FACE as a scikit-learn transformer. Needs the extra `sklearn`."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ._errors import check_flag, import_extra
from ._estimators.accumulator import Accumulator
from ._estimators.fit import fit
from ._inputs.arrays import as_curves, as_scores, has_coded_rows
from ._inputs.names import column_labels, in_fitted_order
from ._inputs.options import MAX_ITER, TOL, Options, check_method
from ._inputs.times import check_period_of_default_grid, default_grid
from ._inputs.weights import checked_weights
from ._results.fpca import FPCA, log_likelihoods
from ._runtime.threads import threads
from ._typing import Floats

import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin  # noqa: E402
from sklearn.utils.metaestimators import available_if  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["FACE"]


def _reads_once(estimator: "FACE") -> bool:
    for name in "robust", "correlated_noise":
        if getattr(estimator, name):
            raise AttributeError(f"partial_fit needs {name}=False; use fit, which reads files and Dask")
    return True


class FACE(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turn curves (rows, with NaN for gaps) into functional principal component scores.

    In place of scikit-learn's ``PCA``, pass ``unit_norm=True``. By default the components have unit integral
    of squares, so the scores are √J times smaller than PCA's, and a later ``Ridge`` shrinks them away.
    It passes scikit-learn's ``check_estimator`` with no expected failure.

    Parameters
    ----------
    n_components : int or float, optional
        How many components to keep. A float between 0 and 1 is the share to explain, in place of `pve`.
    t, pve, knots, degree, penalty_order, period, smoothing, gcv_alpha, center, adaptive, \
correlated_noise, robust, max_iter, tol, n_threads
        As in `face.fit`. With default `knots`, a grid too short for `degree` lowers it instead of failing,
        since a pipeline may pass any number of features.
    method : {"blup", "integral"}
        The kind of score, as in `FPCA.transform`.
    unit_norm : bool
        Give components of unit length, as PCA does, and scores and variances on that scale. `model_` keeps
        its own. The components are orthogonal vectors only if the grid is even.

    Attributes
    ----------
    model_ : FPCA
        The whole result.
    components_, explained_variance_, explained_variance_ratio_, mean_, noise_variance_, n_components_
        Its eigenfunctions, eigenvalues and so on, under the names that scikit-learn's PCA uses. The ratios
        are shares of the signal, where PCA's are of the signal and the noise; ``model_.summary()`` has both.
    n_iter_ : int
        EM iterations, or 1 for complete curves.

    Examples
    --------
    >>> import face.sklearn
    >>> face.sklearn.FACE(2).fit_transform(face.simulate.curves(seed=0).Y).shape
    (50, 2)
    """

    _lengths: Any = 1.0  # The scores are multiplied by these, and the components divided.

    def __init__(
        self,
        n_components: float | None = None,
        *,
        t: ArrayLike | None = None,
        pve: float = 0.99,
        knots: int | ArrayLike | None = None,
        degree: int = 3,
        penalty_order: int = 2,
        period: object = None,
        smoothing: float | None = None,
        gcv_alpha: float = 1.0,
        center: bool = True,
        adaptive: bool = False,
        correlated_noise: bool = False,
        robust: bool = False,
        max_iter: int = MAX_ITER,
        tol: float = TOL,
        method: Literal["blup", "integral"] = "blup",
        n_threads: int | None = None,
        unit_norm: bool = False,
    ) -> None:
        self.n_components = n_components
        self.t = t
        self.pve = pve
        self.knots = knots
        self.degree = degree
        self.penalty_order = penalty_order
        self.period = period
        self.smoothing = smoothing
        self.gcv_alpha = gcv_alpha
        self.center = center
        self.adaptive = adaptive
        self.correlated_noise = correlated_noise
        self.robust = robust
        self.max_iter = max_iter
        self.tol = tol
        self.method = method
        self.n_threads = n_threads
        self.unit_norm = unit_norm

    def fit(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to the curves `X`, forgetting any earlier ones; `y` is ignored, weights are as in `fit`."""
        with self._all_or_nothing():
            curves = self._validate(X, reset=True, ensure_min_samples=2)
            options = {
                name: getattr(self, name)
                for name in ("correlated_noise", "robust", "max_iter", "tol", "n_threads")
            }
            options |= self._basis_options() | self._fit_options()
            self._adopt(fit(curves, self.t, sample_weight=sample_weight, **options))
            self._accumulator: Accumulator | None = None
        return self

    @available_if(_reads_once)  # type: ignore[untyped-decorator]
    def partial_fit(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Add curves to those of earlier `partial_fit` calls, and refit once there are two.

        `fit` keeps no running sums, so the first call after it starts afresh. A call that raises changes
        nothing. Weights and `adaptive` are as in `Accumulator`. The method is not there if `robust` or
        `correlated_noise` is set, since those read the curves again.
        """
        with self._all_or_nothing():
            earlier = getattr(self, "_accumulator", None)
            if earlier is None:
                self._forget()
            curves = self._validate(X, reset=earlier is None)
            if earlier is None:
                if self.t is None:
                    check_period_of_default_grid(self.period)
                grid = default_grid(self.n_features_in_) if self.t is None else self.t
                earlier = Accumulator(grid, **self._basis_options())
            options = self._fit_options()
            Options(**options)  # which checks them, even while there are too few curves to use them
            self._accumulator = copy.copy(earlier).update(curves, sample_weight, n_threads=self.n_threads)
            if self._accumulator.n_curves >= 2:
                self._adopt(self._accumulator.fit(**options))
        return self

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _forget(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_") and not name.startswith("_")]:
            delattr(self, name)

    def fit_transform(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> Floats:
        """Fit, and return the scores of `X` without reading it again; `y` is ignored."""
        scores = self.fit(X, sample_weight=sample_weight).model_.scores
        return scores * self._lengths if self.method == "blup" and scores is not None else self.transform(X)

    def transform(self, X: Any) -> Floats:
        """The scores of the curves `X`, with shape ``(n, n_components_)``."""
        check_is_fitted(self, "model_")
        scores = self.model_.transform(self._validate(X, reset=False), self.method, n_threads=self.n_threads)
        return np.asarray(scores * self._lengths)

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """The curves that have the scores `X`."""
        check_is_fitted(self, "model_")
        scores = as_scores(X, self.n_components_)
        return self.model_.inverse_transform(scores / np.resize(self._lengths, scores.shape[1]))

    def score_samples(self, X: Any) -> Floats:
        """The Gaussian log-likelihood of each curve's observed values, under the kept components and σ²."""
        check_is_fitted(self, "model_")
        with threads(self.n_threads):
            return log_likelihoods(self.model_, self._validate(X, reset=False))

    def score(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> float:
        """The weighted mean of `score_samples`; on held-out curves, higher is better. `y` is ignored."""
        by_curve = self.score_samples(X)
        weights = None if sample_weight is None else checked_weights(X, sample_weight, len(by_curve))
        return float(np.average(by_curve, weights=weights))

    def _validate(self, X: Any, reset: bool, **checks: Any) -> Any:
        if reset:
            self._columns = column_labels(X)
        else:
            X = in_fitted_order(X, getattr(self, "_columns", None))
        if self._is_read_by_face(X):
            curves = as_curves(X)
            validate_data(
                self,
                X if hasattr(X, "columns") else np.empty((0, curves.shape[1])),
                reset=reset,
                skip_check_array=True,
            )
            return X if reset else curves  # a fit remembers the labels
        # The pass finds infinity for nothing, where scikit-learn would read X once more.
        features = 2 if reset else 1
        return validate_data(
            self, X, reset=reset, ensure_all_finite=False, ensure_min_features=features, **checks
        )

    @staticmethod
    def _is_read_by_face(X: Any) -> bool:
        """scikit-learn would drop a mask, load a file whole, and not name a column that is not numeric."""
        if isinstance(X, list | tuple):
            return has_coded_rows(X)
        is_lazy = (
            not isinstance(X, np.ndarray) and len(getattr(X, "shape", ())) == 2 and not hasattr(X, "toarray")
        )
        return is_lazy or np.ma.isMaskedArray(X)

    def _basis_options(self) -> dict[str, Any]:
        degree = self.degree
        order = self.penalty_order
        if self.knots is None and isinstance(degree, int) and 2 <= self.n_features_in_ < degree + 2:
            degree = self.n_features_in_ - 2
            order = min(order, degree + 1)
        return {"knots": self.knots, "degree": degree, "penalty_order": order, "period": self.period}

    def _fit_options(self) -> dict[str, Any]:
        check_method(self.method)
        check_flag("unit_norm", self.unit_norm)
        options = {
            name: getattr(self, name)
            for name in ("n_components", "pve", "smoothing", "gcv_alpha", "center", "adaptive")
        }
        if not isinstance(self.n_components, float | np.floating):
            return options
        if not 0 < self.n_components < 1:
            raise ValueError(f"n_components must be an integer, or a share below 1, not {self.n_components}")
        return options | {"n_components": None, "pve": self.n_components}

    def _adopt(self, model: FPCA) -> None:
        self.model_ = model
        self._lengths = np.linalg.norm(model.eigenfunctions, axis=1) if self.unit_norm else 1.0
        self.components_ = model.eigenfunctions / np.reshape(self._lengths, (-1, 1))
        self.mean_ = model.mean
        self.explained_variance_ = model.eigenvalues * self._lengths**2
        self.explained_variance_ratio_ = model.explained_variance_ratio
        self.noise_variance_ = model.noise_variance
        self.n_iter_ = max(model.n_iter, 1)
        self.n_components_ = self._n_features_out = model.n_components

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the newer parameters.
        super().__setstate__(vars(FACE()) | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
