"""The small summary that one pass over the curves leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._errors import warn
from .._kernels.rows import subtract
from .._kernels.sums import add_all
from .._runtime.threads import threads_for
from .._splines.design import Design, EndToEnd
from .._typing import Floats, Integers
from .gaps import Gaps, join_bits, no_gaps

SPARSE_VALUES = 200  # curves are sparse if they are mostly missing, and have fewer than this on average
_THIN_COLUMN = 10  # values at a point
_FEW_INCOMPLETE = 0.15  # of the curves
_FEW_MISSING = 0.01  # of the values
_KEPT_VALUES = 2**20
_KEPT_SHARE = 1 / 8
_WEIGHT_ROUNDING = 1e-10  # of the total; a column's weight is found as a difference


@dataclass(frozen=True, slots=True)
class Summary:
    """Sums of X = Y - shift over the observed values.

    Attributes
    ----------
    shift
        Given, or else each column's first observed value, so that a large offset cancels no digits. It is
        NaN in a column with no observation, until the summary is centred.
    projections
        X P B, a row for each curve; P is the precision of the design's points.
    sums, squares
        The sums of X and of X² in each column, weighted by curve.
    gaps
        None if nothing is missing.
    weights
        The weight of each curve, or None for ones.
    row_squares
        The sum of P X² in each row, if the pass was asked for it. Moving the summary loses it.
    kept_grams
        `missing_grams` of all the curves, if `with_grams` has kept them.
    """

    design: Design
    shift: Floats
    projections: Floats
    sums: Floats
    squares: Floats
    gaps: Gaps | None = None
    weights: Floats | None = None
    row_squares: Floats | None = None
    kept_grams: Floats | None = None

    @property
    def n_curves(self) -> int:
        """The number of rows, whatever their weights."""
        return len(self.projections)

    @property
    def total_weight(self) -> float:
        """The sum of the curves' weights."""
        return len(self.projections) if self.weights is None else add_all(self.weights)

    @property
    def total(self) -> float:
        """The sum of squares of all values, weighted by curve and by point."""
        precision = self.design.precision
        return add_all(self.squares if precision is None else self.squares * precision)

    def squares_by_row(self) -> Floats:
        """`row_squares`, which must have been asked for."""
        assert self.row_squares is not None
        return self.row_squares

    def column_weights(self) -> Floats:
        """The total weight of the curves that observe each point."""
        total = self.total_weight
        if self.gaps is None:
            return np.full(len(self.shift), float(total))
        observed = total - self.gaps.weight_per_point
        if self.weights is None:
            return observed
        return np.where(observed > _WEIGHT_ROUNDING * total, observed, 0.0)

    def counts(self) -> Integers:
        """How many values each curve has."""
        n_points = len(self.shift)
        return (
            np.full(self.n_curves, n_points, np.int64)
            if self.gaps is None
            else n_points - self.gaps.per_curve
        )

    def present_weights(self) -> Floats:
        """The weight of each curve, or zero if it has no value."""
        if self.gaps is None or not self.gaps.has_empty_curves:
            return np.ones(self.n_curves) if self.weights is None else self.weights.copy()
        is_present = self.gaps.per_curve < len(self.shift)
        return is_present.astype(float) if self.weights is None else self.weights * is_present

    def counted_weights(self) -> Floats | None:
        """`present_weights`, or None if the curves have no weights and none of them is empty."""
        return self.present_weights() if self.gaps and self.gaps.has_empty_curves else self.weights

    def is_mostly_missing(self) -> bool:
        """Whether the curves lack over half of the points that any of them has."""
        if self.gaps is None:
            return False
        weights = self.present_weights()
        n_points = np.count_nonzero(self.gaps.per_point < self.n_curves)
        return bool(weights.dot(self.counts()) < add_all(weights) * n_points / 2)

    def has_few_gaps(self) -> bool:
        """Whether few of the curves lack any value, and those lack a very small share of all the values."""
        if self.gaps is None:
            return True
        weights, lacked = self.present_weights(), self.gaps.per_curve
        weight = add_all(weights)
        is_rare = weights.dot(lacked > 0) <= _FEW_INCOMPLETE * weight
        return bool(is_rare and weights.dot(lacked) <= _FEW_MISSING * weight * len(self.shift))

    def is_sparse(self) -> bool:
        """Whether they also have few values each."""
        if not self.is_mostly_missing():
            return False
        return bool(np.average(self.counts(), weights=self.present_weights()) < SPARSE_VALUES)

    def has_thin_columns(self) -> bool:
        """Whether they are mostly missing, and few of them observe the average point."""
        weights = self.column_weights()
        return add_all(weights) < _THIN_COLUMN * int(np.count_nonzero(weights)) and self.is_mostly_missing()

    def missing_grams(self, rows: Integers | None = None) -> Floats:
        """The band of B'PB over the points that each of these curves (by default, all) lacks."""
        if self.kept_grams is not None:
            return self.kept_grams if rows is None else self.kept_grams[rows]
        rows = np.arange(self.n_curves) if rows is None else rows
        if self.gaps is None:
            return np.zeros((len(rows), self.design.size, self.design.width))
        return self.gaps.grams(self.design, rows)

    def with_grams(self) -> "Summary":
        """The summary with its missing Grams worked out once, if they are small beside Y."""
        size = self.n_curves * self.design.gram_band.size
        if self.kept_grams is not None or size > max(
            _KEPT_VALUES, _KEPT_SHARE * self.n_curves * len(self.shift)
        ):
            return self
        return replace(self, kept_grams=self.missing_grams())

    def observed_sums(self, coefficients: Floats) -> Floats:
        """At each point, the sum of one spline for each curve that observes it."""
        at_all_points = self.design.expand(coefficients.sum(axis=0))
        return (
            at_all_points
            if self.gaps is None
            else at_all_points - self.gaps.sum_splines(self.design, coefficients, np.arange(self.n_curves))
        )

    def offset_from(self, mean: Floats) -> Floats:
        """What each complete curve's projection would gain if it were taken about this mean."""
        return self.design.project(self.shift - mean)

    def incomplete_about(self, mean: Floats) -> Floats:
        """The projections that the incomplete curves would have if they had been read about this mean."""
        assert self.gaps is not None
        step, rows = mean - self.shift, self.gaps.incomplete
        projections = (
            self.projections[rows] - self.design.project(step) + self.gaps.projections(self.design, step)
        )
        projections[self.gaps.per_curve[rows] == len(step)] = 0  # exactly, not to rounding
        return projections

    def moved(self, step: Floats, in_place: bool = False) -> "Summary":
        """The summary of X - step. If it is made `in_place`, it takes over the projections of this one."""
        projections = self.projections if in_place else np.empty(self.projections.shape)
        subtract(self.projections, self.design.project(step), projections, threads_for(projections.size // 4))
        observed: Floats | float = self.total_weight
        if self.gaps is not None:
            projections[self.gaps.incomplete] += self.gaps.projections(self.design, step)
            observed = self.column_weights()
        sums = self.sums - step * observed
        squares = self.squares - step * (self.sums + sums)
        kept = self.gaps, self.weights, None, self.kept_grams
        return Summary(self.design, self.shift + step, projections, sums, squares, *kept)

    def standardised(self, level: float, unit: float) -> "Summary":
        """The summary of (Y - level) / unit."""
        sums = (self.shift - level) / unit, self.projections / unit, self.sums / unit, self.squares / unit**2
        return Summary(self.design, *sums, self.gaps, self.weights, None, self.kept_grams)

    def scaled(self, factor: float) -> "Summary":
        """The summary with each curve's weight multiplied by the factor. An empty curve then has none."""
        weights = factor * self.present_weights()
        gaps = None if self.gaps is None else Gaps(self.gaps.bits, len(self.shift), weights)
        sums = self.projections, factor * self.sums, factor * self.squares
        return Summary(self.design, self.shift, *sums, gaps, weights)

    def only_rows(self, rows: Integers) -> "Summary":
        """The projections, gaps and weights of some of the curves. Their columns' sums are left at zero."""
        weights, zeros = self.present_weights()[rows], np.zeros(len(self.shift))
        bits = None if self.gaps is None else self.gaps.bits[rows]
        gaps = Gaps(bits, len(zeros), weights) if bits is not None and bits.any() else None
        return Summary(self.design, self.shift, self.projections[rows], zeros, zeros, gaps, weights)

    def by_line(self) -> list["Summary"]:
        """The summary of each line of complete curves."""
        if len(lines := self.design.lines) == 1:
            return [self]
        return [
            Summary(
                line.design,
                self.shift[line.points],
                np.ascontiguousarray(self.projections[:, line.coefficients]),
                self.sums[line.points],
                self.squares[line.points],
                weights=self.weights,
            )
            for line in lines
        ]

    def centred(self, in_place: bool = False) -> "Summary":
        """The summary `moved` to the mean of each column's observed values."""
        if self.gaps is None:
            return self.moved(self.sums / self.total_weight, in_place)
        weights = self.column_weights()
        centred = self.moved(self.sums / np.where(weights > 0, weights, np.inf), in_place)
        unseen = np.isnan(centred.shift)
        if np.count_nonzero(unseen) in (0, len(unseen)):
            return centred
        # Nothing was summed there, so any value serves.
        return replace(centred, shift=np.where(unseen, centred.shift[~unseen].mean(), centred.shift))

    def refuse_gaps(self, caller: str) -> None:
        """Raise if values are missing."""
        if self.gaps is not None:
            row = int(np.flatnonzero(self.gaps.per_curve)[0])
            raise ValueError(
                f"Y has NaN in row {row}, and {caller} needs complete curves; face.fit handles gaps"
            )


def warn_if_empty(counts: Integers) -> None:
    """Warn of curves with no observation."""
    if np.count_nonzero(counts) < len(counts):
        empty = np.flatnonzero(counts == 0)
        warn(
            "empty_curves",
            f"{len(empty)} curve(s) have no observed value (all NaN), the first in row {empty[0]}; "
            "their scores are zero and their prediction is the mean",
        )


def stack(parts: Sequence[Summary]) -> Summary:
    """The summary of several sets of curves on one grid, in order."""
    shift = parts[0].shift
    for part in parts[1:]:
        shift = np.where(np.isnan(shift), part.shift, shift)
    steps = [np.nan_to_num(shift - part.shift) for part in parts]
    parts = [part.moved(step) if step.any() else part for part, step in zip(parts, steps, strict=True)]
    weights = _concatenate([part.weights for part in parts])
    gaps = None
    if any(part.gaps for part in parts):
        bits = [part.gaps.bits if part.gaps else no_gaps(part.n_curves, len(shift)) for part in parts]
        gaps = Gaps(np.concatenate(bits), len(shift), weights)
    return Summary(
        parts[0].design,
        shift,
        np.concatenate([part.projections for part in parts]),
        np.sum([part.sums for part in parts], axis=0),
        np.sum([part.squares for part in parts], axis=0),
        gaps,
        weights,
        _concatenate([part.row_squares for part in parts]),
    )


def join(parts: Sequence[Summary]) -> Summary:
    """The summary of one set of curves from consecutive stretches of the grid."""
    first = parts[0]
    design = Design(first.design.basis, np.concatenate([part.design.t for part in parts]))
    gaps = None
    if any(part.gaps for part in parts):
        pieces = [part.gaps.bits if part.gaps else None for part in parts]
        bits = join_bits(pieces, [len(part.shift) for part in parts], first.n_curves)
        gaps = Gaps(bits, design.n_points, first.weights)
    row_squares = _concatenate([part.row_squares for part in parts])
    return Summary(
        design.weighted(_concatenate([part.design.precision for part in parts])),
        np.concatenate([part.shift for part in parts]),
        np.sum([part.projections for part in parts], axis=0),
        np.concatenate([part.sums for part in parts]),
        np.concatenate([part.squares for part in parts]),
        gaps,
        first.weights,
        None if row_squares is None else row_squares.reshape(len(parts), -1).sum(axis=0),
    )


def _concatenate(arrays: list[Floats | None]) -> Floats | None:
    present = [array for array in arrays if array is not None]
    return np.concatenate(present) if len(present) == len(arrays) else None


def lines_end_to_end(lines: Sequence[Summary]) -> Summary:
    """The summary of curves that have these lines one after another, each on its own splines."""
    first = lines[0]
    design = EndToEnd([line.design for line in lines], [1.0] * len(lines))
    gaps = None
    if any(line.gaps for line in lines):
        pieces = [line.gaps.bits if line.gaps else None for line in lines]
        bits = join_bits(pieces, [len(line.shift) for line in lines], first.n_curves)
        gaps = Gaps(bits, design.n_points, first.weights)
    arrays = ((line.shift, line.projections, line.sums, line.squares) for line in lines)
    shift, projections, sums, squares = map(np.hstack, zip(*arrays, strict=True))
    return Summary(design, shift, projections, sums, squares, gaps, first.weights)
