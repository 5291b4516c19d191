"""The result of `fit_multilevel`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._inputs.groups import Groups
from .._inputs.labels import encode_rows, pack_labels, unpack_labels
from .._inputs.names import Names
from .._model.imputation import imputed
from .._model.levels import Levels
from .._model.report import Limits, Report
from .._runtime.threads import threads
from .._typing import Arrays, Block, Curves, Floats, Integers, Sliceable
from . import archive, tables
from .diagnosis import Diagnosis, diagnose, measure
from .format import report_from_arrays, report_to_arrays
from .fpca import FPCA
from .immutable import Immutable
from .plots.figures import Kind, plot_levels


@dataclass(frozen=True)
class Visits:
    """Sorted labels, and for each the spline coefficients of its mean less the overall mean."""

    labels: NDArray[Any]
    coefficients: Floats


class MultilevelFPCA(Immutable):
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
    That of a level takes each curve alone, as if the other level did not exist.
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
    _visits: Visits | None
    _report: Report

    def __init__(
        self, between: FPCA, within: FPCA, subjects: NDArray[Any], visits: Visits | None, report: Report
    ) -> None:
        visit_means = None
        if visits is not None:
            means = between._curves(visits.coefficients, None)
            means.flags.writeable = False
            visit_means = MappingProxyType(dict(zip(_keys(visits.labels), means, strict=True)))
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
            return self._score(Y, subject, visit)[:2]

    def predict(
        self, Y: Curves, subject: Any, visit: Any = None, t: ArrayLike | None = None, derivative: int = 0
    ) -> Floats:
        """`FPCA.predict`, from the scores of both levels; `subject` and `visit` are as in `transform`."""
        with threads():
            upper, lower, subjects, visits = self._score(Y, subject, visit)
            return self.between._curves(
                self._joint.coefficients(upper[subjects], lower, visits), t, derivative
            )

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
        with threads():
            source, subjects, visits = self._read(Y, subject, visit)
            fill = self._joint.fill(source, subjects, visits, return_std)
            found = imputed(source, source, fill, return_std)
        return (found[0], found[1]) if return_std else found[0]

    def diagnose(self, Y: Curves, subject: Any = None, visit: Any = None) -> Diagnosis:
        """`FPCA.diagnose`, by the scores of both levels.

        Each curve is tested as if its subject had no other, so that a faulty one does not taint the rest.
        `subject` therefore changes nothing, and may be left out; `visit` is as in `transform`.
        """
        source = self.within._as_curves(Y)
        if subject is not None:
            encode_rows(Y, subject, "subject", source.shape[0])
        visits = self._visit_rows(Y, visit, source.shape[0])
        joint = self._joint

        def distances_and_fit(values: Block, rows: slice) -> tuple[Floats, Floats]:
            alone = Groups(np.arange(len(values)), len(values))
            upper, lower = joint.read_scores(values, self.mean, alone, visits[rows])
            distances = upper**2 @ (1 / self.between.eigenvalues) + lower**2 @ (1 / self.within.eigenvalues)
            return distances, self.between._curves(joint.coefficients(upper, lower, visits[rows]), None)

        with threads():
            part = measure(joint.within, source, distances_and_fit)
        limits = self._report.limits or Limits.gaussian(
            self.between.n_components + self.within.n_components,
            len(self.subjects),
            joint.dropped_variance,
        )
        return diagnose([part], limits, self.within._names.axis, Names.of(Y, None).rows)

    def summary(self) -> tables.Table:
        """`FPCA.summary`, for both levels."""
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
        facts += tables.describe_cut(self.within._model, edge, "within")
        levels = {
            name: (level.eigenvalues, level.explained_variance_ratio) for name, level in self._levels.items()
        }
        return tables.summary_table(facts, levels)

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

    def save(self, path: archive.StrPath) -> None:
        """Write the model to `path` as a versioned .npz with no pickle, atomically; `load` reads it."""
        archive.write(path, "MultilevelFPCA", self._to_arrays())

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
            own._drawn()._replace(mean=self.mean, part=name.title()) for name, own in self._levels.items()
        ]
        return plot_levels(levels, ax, kind, n_components)

    def _score(self, Y: Curves, subject: Any, visit: Any) -> tuple[Floats, Floats, Integers, Integers]:
        source, subjects, visits = self._read(Y, subject, visit)
        return *self._joint.read_scores(source, self.mean, subjects, visits), subjects.codes, visits

    @property
    def _joint(self) -> Levels:
        effects = None if self._visits is None else self._visits.coefficients
        return Levels(self.between._model, self.within._model, effects)

    def _read(self, Y: Curves, subject: Any, visit: Any) -> tuple[Sliceable, Groups, Integers]:
        source = self.within._as_curves(Y)
        subjects = encode_rows(Y, subject, "subject", source.shape[0])[1]
        return source, subjects, self._visit_rows(Y, visit, source.shape[0])

    def _visit_rows(self, Y: Curves, visit: Any, n_curves: int) -> Integers:
        if self._visits is None:
            if visit is not None:
                raise ValueError(
                    "the model was fitted without visit, so it has no visit means; leave visit out"
                )
            return np.zeros(n_curves, np.int64)
        if visit is None:
            raise ValueError("the model has visit means, so it needs visit")
        known = {label: row for row, label in enumerate(_keys(self._visits.labels))}
        labels, groups = encode_rows(Y, visit, "visit", n_curves)
        for label in _keys(labels):
            if label not in known:
                raise ValueError(f"visit {label!r} was not seen in the fit, which had {list(known)!r:.200}")
        return np.array([known[label] for label in _keys(labels)], np.int64)[groups.codes]

    def _to_arrays(self) -> Arrays:
        arrays = {"subjects": pack_labels(self.subjects)} | report_to_arrays(self._report)
        if self._visits is not None:
            arrays |= {
                "visits": pack_labels(self._visits.labels),
                "visit_coefficients": self._visits.coefficients,
            }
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
        visits = None
        if "visits" in arrays:
            labels = unpack_labels(arrays, "visits")
            visits = Visits(labels, archive.field(arrays, "visit_coefficients", len(labels), basis.size))
        return cls(between, within, subjects, visits, report_from_arrays(arrays, within.n_curves))


def _keys(labels: NDArray[Any]) -> list[Any]:
    """Labels as Python objects; but NumPy's times stay as they are, since fine ones would become integers."""
    return list(labels if labels.dtype.kind in "mM" else labels.tolist())
