"""What all results share. The public classes only give curves the shapes and labels that their users know."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, Generic, Literal, NamedTuple, Self, TypeVar, overload

import numpy as np

from .._errors import check_integer
from .._inputs.arrays import is_dask
from .._inputs.names import Names
from .._inputs.options import check_method
from .._model.bands import Bands
from .._model.images import predictor_of
from .._model.limits import ExactLimits, Report
from .._model.model import Model
from .._model.prediction import Predictor
from .._runtime.threads import threads
from .._summaries.chunks import map_curves
from .._summaries.reading import in_memory
from .._summaries.spikes import despiked
from .._typing import Floats, Sliceable
from . import tables
from .diagnosis import Diagnosis, diagnose
from .immutable import Saved, freeze_arrays
from .varimax import Rotated, varimax

Form = TypeVar("Form")  # in which a result gives curves


class Given(NamedTuple, Generic[Form]):
    """Curves that a user has given to a method.

    Attributes
    ----------
    curves
        A row for each, of the model's points.
    restore
        Gives rows at the model's points the form that the curves had.
    """

    curves: Sliceable
    restore: Callable[[Floats], Form]


class Result(Saved, Generic[Form]):
    """A fitted model that predicts, diagnoses and saves, for curves that a `Predictor` relates to it."""

    _model: Model
    _report: Report
    _names: Names

    def summary(self) -> tables.Table:
        """The fit and its components, as a table that prints in a terminal and shows in a notebook."""
        return tables.summary_table(self._facts(), self._components_by_level())

    def aligned_to(self, other: Self) -> Self:
        """A copy of the result, with each component's sign chosen to agree with that of `other`.

        A component's sign is arbitrary, and may change from one fit to the next. Here the k-th component and
        its scores are negated if its inner product with the k-th of `other` is negative. Components keep
        their order, and any that `other` lacks keep their sign. Predictions do not change.

        Parameters
        ----------
        other
            A result of the same kind, such as yesterday's. Curves are compared where both grids reach, and
            channels by their labels. Images must have the same axes.
        """
        if not (isinstance(other, Result) and other._public_name() == self._public_name()):
            raise TypeError(f"other must be a {self._public_name()} too, not {type(other).__name__}")
        return self._aligned_to(other)

    @abstractmethod
    def _aligned_to(self, other: Self) -> Self:
        """`aligned_to`, for a result that is known to be of the same kind."""

    @abstractmethod
    def _given(self, Y: Any) -> Given[Form]:
        """The checked curves of a method's argument."""

    @abstractmethod
    def _in_fitted_form(self, rows: Floats) -> Form:
        """Values at the model's points, along the last axis, in the form that was fitted."""

    @abstractmethod
    def _facts(self) -> list[str]:
        """The lines above the table of `summary`."""

    def _components_by_level(self) -> dict[str, Model]:
        return {"": self._model}

    def _points(self) -> Any:
        """Where the points lie, for `Diagnosis.t`."""
        return self._model.design.t

    def _row_labels(self, Y: Any) -> Any:
        return Names.of(Y, None).rows

    def _naming_points(self) -> AbstractContextManager[None]:
        """A scope in which errors name points as users know them."""
        return nullcontext()

    def _despiked(self, curves: Sliceable) -> Sliceable:
        return despiked(curves, self._report.spike_limits, self._model.design)

    def _imputed(self, predictor: Predictor, curves: Sliceable, with_std: bool) -> list[Floats]:
        """The curves with gaps filled and spikes as observed; and with `with_std`, the deviations."""
        with threads(), self._naming_points():
            used = self._despiked(curves)
            fill = predictor.fill(used, with_std)
            filled = in_memory(curves)
            missing = np.isnan(filled)
            is_gap = slice(None) if used is curves else missing[np.isnan(in_memory(used))]
        filled[missing] = fill.values[is_gap]
        if not with_std:
            return [filled]
        std = np.zeros(filled.shape)
        std[missing] = np.sqrt(fill.variances[is_gap])
        return [filled, std]

    def _bands(
        self, predictor: Predictor, given: Given[Form], level: float, simultaneous: bool, noise: bool
    ) -> tuple[Form, Form]:
        with threads(), self._naming_points():
            bands = Bands(predictor, self._model.design, level, simultaneous, noise)
            signals = predictor.signals(self._despiked(given.curves), bands.covariance_width)
            lower, upper = bands.around(signals, predictor.mean, given.curves.shape[0])
        return given.restore(lower), given.restore(upper)

    def _diagnosis(self, predictor: Predictor, Y: Any, curves: Sliceable) -> Diagnosis:
        limits = self._report.limits or ExactLimits.of(self._model)
        labels = self._points(), self._names.axis, self._row_labels(Y)
        with threads(), self._naming_points():
            return diagnose(
                predictor, curves, self._report.spike_limits, limits, self._in_fitted_form, *labels
            )


class OneLevel(Result[Form]):
    """The result for curves, channels or images that are independent of one another."""

    eigenvalues: Floats
    explained_variance_ratio: Floats
    n_components: int
    _scores: Floats | None
    _predictor: Predictor
    _keeps_dask_lazy = True

    def __init__(
        self, model: Model, scores: Floats | None, report: Report, names: Names, **members: Any
    ) -> None:
        components = model.components
        self._freeze(
            _model=model,
            _predictor=predictor_of(model),
            _report=report,
            _names=names,
            _scores=scores,
            scores=scores,
            eigenvalues=components.values,
            explained_variance_ratio=components.values / (components.total or 1),
            n_components=len(components.values),
            **members,
        )

    def transform(
        self,
        Y: Any,
        method: Literal["blup", "integral"] = "blup",
        *,
        n_threads: int | None = None,
        progress: bool = False,
    ) -> Floats:
        """Scores of curves or images, from all the points that each has.

        Parameters
        ----------
        Y
            n of them in the form that was fitted, in anything that the estimator reads. Except for channels,
            a Dask array gives a lazy Dask array.
        method : {"blup", "integral"}
            The best linear unbiased predictor, or the quadrature of (y - mean) times each eigenfunction.
            With gaps, either is its expectation given the observed points.
        n_threads, progress
            As in `fit`.

        Returns
        -------
        ndarray of shape (n, N)
        """
        check_method(method)
        curves = self._given(Y).curves
        if self._is_lazy(curves):
            return map_curves(partial(self._scores_of, method=method), curves, self.n_components)
        return self._scores_of(curves, method, n_threads, progress)

    @overload
    def impute(self, Y: Any, *, return_std: Literal[False] = False) -> Form: ...
    @overload
    def impute(self, Y: Any, *, return_std: Literal[True]) -> tuple[Form, Form]: ...

    def impute(self, Y: Any, *, return_std: bool = False) -> Form | tuple[Form, Form]:
        """`Y` with its observed values kept, and each missing one replaced by its posterior mean.

        Unlike `predict`, it uses the components that `pve` left out, and the values around a gap.

        Parameters
        ----------
        Y
            As in `transform`.
        return_std : bool
            Also give the standard deviation of a new observation at each missing value, and 0 elsewhere.

        Returns
        -------
        filled
            In the form of `Y`.
        std
            Only with `return_std`.
        """
        given = self._given(Y)
        if self._is_lazy(given.curves):
            n_points = given.curves.shape[1]
            both = map_curves(
                partial(self._imputed_side_by_side, return_std),
                given.curves,
                n_points * (1 + bool(return_std)),
            )
            filled, *std = both[:, :n_points], both[:, n_points:]
        else:
            filled, *std = self._imputed(self._predictor, given.curves, return_std)
        restored = self._with_other_values(Y, given, filled)
        return (restored, given.restore(std[0])) if return_std else restored

    def bands(
        self, Y: Any, level: float = 0.95, simultaneous: bool = False, noise: bool = False
    ) -> tuple[Form, Form]:
        """Bands around ``predict(Y)`` for the noise-free curves or images.

        They come from each one's posterior, so they widen inside gaps. They allow for the dropped components,
        and for having estimated the mean and the eigenfunctions. Those of an adaptive fit also widen for one
        that is noisier than the others.

        Parameters
        ----------
        Y
            In the form that was fitted.
        level : float
            The probability of coverage, between 0 and 1.
        simultaneous : bool
            Cover each whole curve, channel or image with that probability, instead of each point. An image's
            band holds less often than stated if the smoother blurs its spots or edges.
        noise : bool
            Give intervals for a new observation, which adds the noise.

        Returns
        -------
        lower, upper
            In the form of `Y`.
        """
        return self._bands(self._predictor, self._given(Y), level, simultaneous, noise)

    def diagnose(self, Y: Any) -> Diagnosis:
        """Which curves or images are outliers, and whether the residuals look like the model's noise.

        One is an outlier if its scores are too far out, or if the components leave too much of it. The limits
        come from the fit, so a verdict does not depend on the others in `Y`.

        Parameters
        ----------
        Y
            In the form that was fitted.

        Returns
        -------
        Diagnosis
        """
        return self._diagnosis(self._predictor, Y, self._given(Y).curves)

    def varimax(self, n_components: int | None = None) -> Rotated:
        """Rotate the leading components so that each keeps to a part of the domain.

        Parameters
        ----------
        n_components : int, optional
            How many to rotate; all by default.

        Returns
        -------
        Rotated
            In order of variance, and with the functions in the form that was fitted. They stay orthonormal
            and give the same curves, but the scores become correlated.
        """
        count = self.n_components
        if n_components is not None:
            count = check_integer("n_components", n_components, 1, count)
        lines = self._model.line_models
        scales = np.repeat([line.scale for line in lines], [line.design.n_points for line in lines])
        functions = self._model.eigenfunctions[:count] * scales
        scores = None if self._scores is None else self._scores[:, :count]
        rotated = varimax(functions, self._model.weights / scales**2, self.eigenvalues[:count], scores)
        rotated = rotated._replace(functions=self._in_fitted_form(rotated.functions / scales))
        freeze_arrays(rotated)
        return rotated

    def _aligned_to(self, other: Self) -> Self:
        signs = np.ones(self.n_components)
        count = min(self.n_components, other.n_components)
        signs[:count][self._overlaps(other, count) < 0] = -1
        scores = None if self._scores is None else self._scores * signs
        return self._with_model(self._model.with_signs(signs), scores)

    @abstractmethod
    def _overlaps(self, other: Self, count: int) -> Floats:
        """The inner product of each of the first `count` components with its counterpart in `other`."""

    @abstractmethod
    def _with_model(self, model: Model, scores: Any) -> Self:
        """The result that has these labels, with another model and its scores."""

    def _is_lazy(self, curves: Sliceable) -> bool:
        return self._keeps_dask_lazy and is_dask(curves)

    def _scores_of(
        self, curves: Sliceable, method: str = "blup", n_threads: int | None = None, progress: bool = False
    ) -> Floats:
        predictor = self._predictor
        with threads(n_threads, curves.shape[0] * curves.shape[1], progress=progress), self._naming_points():
            return (predictor.scores if method == "blup" else predictor.integrals)(self._despiked(curves))

    def _imputed_side_by_side(self, with_std: bool, curves: Sliceable) -> Floats:
        return np.hstack(self._imputed(self._predictor, curves, with_std))

    def _with_other_values(self, Y: Any, given: Given[Form], filled: Floats) -> Form:
        """The filled curves in the form of Y, with any values that it has beyond the model's points."""
        return given.restore(filled)
