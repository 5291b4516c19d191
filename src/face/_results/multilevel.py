"""The result of `fit_multilevel`."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._inputs.labels import Groups, encode_rows, label_keys, pack_labels, unpack_labels
from .._model.levels import Levels, RepeatedPredictor
from .._model.limits import Limits, Report
from .._model.mean import MeanDesign
from .._model.model import Model
from .._runtime.threads import threads
from .._typing import Arrays, Curves, Floats
from . import archive, tables
from .diagnosis import Diagnosis
from .format import report_from_arrays, report_to_arrays
from .fpca import FPCA
from .plots.figures import Kind, plot_levels
from .result import Given, Result


class MultilevelFPCA(Result[Floats]):
    """Principal components between and within subjects. Immutable and picklable.

    Attributes
    ----------
    between : FPCA
        The subjects' effects. Its `scores` have a row for each of `subjects`, and its mean is `mean`.
    within : FPCA
        The curves' deviations from them. Its `scores` have a row for each curve, and its mean is zero.
    subjects : ndarray
        The distinct labels, sorted.
    t, mean : ndarray of shape (J,)
        The grid, and the mean of all curves.
    visit_means : mapping, or None
        For each visit label, the whole mean curve of that visit; None if no `visit` was given.
    noise_variance : float
    between_share : float
        The share of the smoothed variance that lies between subjects.
    left_out, n_spikes
        None and 0, as in any fit that is not robust.

    Notes
    -----
    The scores of both levels are predicted jointly, so use this class's `transform` to reproduce them.
    A level's own `transform` takes each curve alone, as if the other level did not exist.
    """

    between: FPCA
    within: FPCA
    subjects: NDArray[Any]
    t: Floats
    mean: Floats
    visit_means: Mapping[Any, Floats] | None
    noise_variance: float
    between_share: float
    left_out: None
    n_spikes: int
    _visits: NDArray[Any] | None
    _joint: Levels

    def __init__(
        self,
        between: FPCA,
        within: FPCA,
        subjects: NDArray[Any],
        visits: NDArray[Any] | None,
        effects: Floats,
        report: Report,
    ) -> None:
        visit_means = None
        if visits is not None:
            means = between._curves(effects, None)
            means.flags.writeable = False
            visit_means = MappingProxyType(dict(zip(label_keys(visits), means, strict=True)))
        upper = between._model.components.total
        lower = within._model.components.total
        self._freeze(
            between=between,
            within=within,
            subjects=subjects,
            t=between.t,
            mean=between.mean,
            visit_means=visit_means,
            noise_variance=within.noise_variance,
            between_share=upper / (upper + lower or 1),
            left_out=None,
            n_spikes=0,
            _visits=visits,
            _joint=Levels(between._model, within._model, effects),
            _model=within._model,
            _names=within._names,
            _report=report,
        )

    def __repr__(self) -> str:
        return (
            f"MultilevelFPCA(n_subjects={len(self.subjects)}, n_curves={self.within.n_curves}, "
            f"n_points={len(self.t)}, n_components={self.between.n_components, self.within.n_components}, "
            f"between_share={self.between_share:.1%}, noise_variance={self.noise_variance:.3g})"
        )

    def transform(
        self,
        Y: Curves,
        subject: Any,
        visit: Any = None,
        *,
        n_threads: int | None = None,
        progress: bool = False,
    ) -> tuple[Floats, Floats]:
        """Joint BLUP scores, from the curves given here alone.

        Parameters
        ----------
        Y : array of shape (n, J)
            NaN is allowed.
        subject : array of shape (n,)
            The subjects may be new.
        visit : array of shape (n,)
            Needed if the model has visit means, and each must have been seen in the fit.
        n_threads, progress
            As in `fit`.

        Returns
        -------
        between : ndarray
            A row for each distinct subject, in sorted order.
        within : ndarray
            A row for each curve.
        """
        with threads(n_threads, progress=progress):
            curves = self._given(Y).curves
            predictor = self._predictor(Y, curves.shape[0], subject, visit)
            return predictor.by_level(predictor.scores(curves))

    def predict(
        self, Y: Curves, subject: Any, visit: Any = None, t: ArrayLike | None = None, derivative: int = 0
    ) -> Floats:
        """`FPCA.predict`, from the scores of both levels; `subject` and `visit` are as in `transform`."""
        with threads():
            curves = self._given(Y).curves
            predictor = self._predictor(Y, curves.shape[0], subject, visit)
            return self.between._curves(predictor.coefficients(predictor.scores(curves)), t, derivative)

    @overload
    def impute(
        self, Y: Curves, subject: Any, visit: Any = None, *, return_std: Literal[False] = False
    ) -> Floats: ...
    @overload
    def impute(
        self, Y: Curves, subject: Any, visit: Any = None, *, return_std: Literal[True]
    ) -> tuple[Floats, Floats]: ...
    def impute(
        self, Y: Curves, subject: Any, visit: Any = None, *, return_std: bool = False
    ) -> Floats | tuple[Floats, Floats]:
        """`FPCA.impute`, from all of a subject's curves; `subject` and `visit` are as in `transform`."""
        curves = self._given(Y).curves
        filled, *std = self._imputed(self._predictor(Y, curves.shape[0], subject, visit), curves, return_std)
        return (filled, std[0]) if return_std else filled

    def bands(
        self,
        Y: Curves,
        subject: Any,
        visit: Any = None,
        level: float = 0.95,
        simultaneous: bool = False,
        noise: bool = False,
    ) -> tuple[Floats, Floats]:
        """`FPCA.bands`, from all of a subject's curves; `subject` and `visit` are as in `transform`."""
        given = self._given(Y)
        return self._bands(
            self._predictor(Y, given.curves.shape[0], subject, visit), given, level, simultaneous, noise
        )

    def diagnose(self, Y: Curves, subject: Any = None, visit: Any = None) -> Diagnosis:
        """`FPCA.diagnose`, by the scores of both levels.

        Each curve is tested as if its subject had no other, so that a faulty one does not taint the rest.
        `subject` therefore changes nothing, and may be left out; `visit` is as in `transform`.
        """
        curves = self._given(Y).curves
        n_curves = curves.shape[0]
        predictor = self._predictor(Y, n_curves, np.arange(n_curves) if subject is None else subject, visit)
        return self._diagnosis(predictor, Y, curves)

    def _facts(self) -> list[str]:
        grid = tables.describe_grid(self.t, self.within._names.axis)
        facts = [
            f"{self.within.n_curves:,} curves of {len(self.subjects):,} subjects; {grid}",
            *([f"visits {', '.join(map(str, self.visit_means))}"] if self.visit_means else []),
            f"{self.between_share:.1%} of the variance is between subjects; "
            f"{tables.describe_fit(self.within._model)}",
        ]
        edge = tables.largest_noise_eigenvalue(self.within._model)
        # By chance, a subject's curves also share some of their own deviations.
        by_chance = self.within.eigenvalues.max(initial=0) / np.sqrt(len(self.subjects))
        facts += tables.describe_cut(self.between._model, edge + by_chance, "between")
        return facts + tables.describe_cut(self.within._model, edge, "within")

    def to_frames(self) -> dict[str, Any]:
        """The result as pandas frames.

        Returns
        -------
        dict
            ``scores``, with a row for each curve, and ``between_scores``, with one for each subject;
            ``functions``, with the mean and both levels' eigenfunctions; and ``variance``, by level.
        """
        between = self.between
        within = self.within
        functions = {f"{name}_PC": level.eigenfunctions for name, level in self._levels.items()}
        variances = {name: level.to_frames()["variance"] for name, level in self._levels.items()}
        subjects = replace(
            between._names, rows=self.subjects, row_titles=between._names.row_titles or ("subject",)
        )
        return {
            "scores": tables.scores_frame(within.scores, within.n_components, within._names),
            "between_scores": tables.scores_frame(between.scores, between.n_components, subjects),
            "functions": tables.functions_frame(self.t, within._names.axis, self.mean, functions),
            "variance": tables.one_below_another(variances, "level"),
        }

    @property
    def _levels(self) -> dict[str, FPCA]:
        return {"between": self.between, "within": self.within}

    def plot(self, ax: Any = None, *, kind: Kind = "overview", n_components: int = 3) -> NDArray[Any]:
        """`FPCA.plot` for each level. The modes of both are drawn about the mean of all curves.

        Parameters
        ----------
        ax : array of Axes, optional
            Two rows: between, then within. A new figure by default, whose overview has only the first mode.
        kind, n_components
            As in `FPCA.plot`.

        Returns
        -------
        ndarray of Axes, with two rows
        """
        levels = [
            level._drawn()._replace(mean=self.mean, part=name.title()) for name, level in self._levels.items()
        ]
        return plot_levels(levels, ax, kind, n_components)

    def _aligned_to(self, other: Self) -> Self:
        levels = self.between.aligned_to(other.between), self.within.aligned_to(other.within)
        return type(self)(*levels, self.subjects, self._visits, self._joint.effects, self._report)

    def _given(self, Y: Curves) -> Given[Floats]:
        return self.within._given(Y)

    def _in_fitted_form(self, rows: Floats) -> Floats:
        return rows

    def _components_by_level(self) -> dict[str, Model]:
        return {name: level._model for name, level in self._levels.items()}

    def _predictor(self, Y: Curves, n_curves: int, subject: Any, visit: Any) -> RepeatedPredictor:
        subjects = encode_rows(Y, subject, "subject", n_curves)[1]
        return RepeatedPredictor(self._joint, subjects, self._mean_design(Y, n_curves, visit))

    def _mean_design(self, Y: Curves, n_curves: int, visit: Any) -> MeanDesign:
        """A column for each of the fit's visits."""
        if self._visits is None:
            if visit is not None:
                raise ValueError(
                    "the model was fitted without visit, so it has no visit means; leave visit out"
                )
            return MeanDesign.constant(n_curves, 0)
        if visit is None:
            raise ValueError("the model has visit means, so it needs visit")
        known = {label: column for column, label in enumerate(label_keys(self._visits))}
        labels, groups = encode_rows(Y, visit, "visit", n_curves)
        for label in label_keys(labels):
            if label not in known:
                raise ValueError(f"visit {label!r} was not seen in the fit, which had {list(known)!r:.200}")
        columns = np.array([known[label] for label in label_keys(labels)], np.int64)
        return MeanDesign.indicators(Groups(columns[groups.codes], len(known)))

    def _to_arrays(self) -> Arrays:
        arrays = {"subjects": pack_labels(self.subjects)} | report_to_arrays(self._report)
        if self._visits is not None:
            arrays |= {"visits": pack_labels(self._visits), "visit_coefficients": self._joint.effects}
        for name, level in self._levels.items():
            arrays |= archive.with_prefix(name, level._to_arrays())
        return arrays

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> "MultilevelFPCA":
        between, within = (
            FPCA._from_arrays(archive.under_prefix(name, arrays)) for name in ("between", "within")
        )
        basis = between._model.design.basis
        subjects = unpack_labels(arrays, "subjects")
        if basis != within._model.design.basis or not np.array_equal(between.t, within.t):
            raise ValueError("its levels have different grids or bases")
        if len(subjects) != between.n_curves:
            raise ValueError("its subjects do not match its scores")
        visits, effects = None, np.empty((0, basis.size))
        if "visits" in arrays:
            visits = unpack_labels(arrays, "visits")
            effects = archive.field(arrays, "visit_coefficients", len(visits), basis.size)
        report = report_from_arrays(arrays, within._model)
        dropped = Levels(between._model, within._model, effects).dropped_variance
        limits = report.limits or Limits.gaussian(
            between.n_components + within.n_components, len(subjects), dropped
        )
        return cls(between, within, subjects, visits, effects, report._replace(limits=limits))
