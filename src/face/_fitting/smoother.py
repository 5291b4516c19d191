"""The smoother of loadings on a line or a circle. Each loading gets the λ of least estimated risk.

It works on the grid itself, and so can follow any feature. The only other smoother is the paper's S, which is
diagonal in the coordinates of a `Space`, and so costs nothing in J for functions that the splines can hold.
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernels import whittaker, windows
from .._kernels.rows import overlaps
from .._kernels.sums import add_all
from .._runtime.threads import threads_for
from .._splines.quadrature import EVEN_GRID
from .._splines.space import Space
from .._typing import Floats, Integers
from .noise import ERRORS, is_even

_STEP = 2.7  # at most, between the candidates, in log λ; the best is refined by a parabola
_NARROW = 4  # bandwidths in a knot interval
_DIGITS = 13  # the recursions lose (2 order - 1) log10(bandwidth) digits, and may lose this many
_SPACING_NEIGHBOURS = 8  # on each side, that give the usual spacing at a point
_UNSEEN_PRECISION = 1e-12  # the precision of a point that no curve has
_LARGEST = 1e100  # λ; it leaves only what the penalty does not see


class Smoothed(NamedTuple):
    """Smooth rows, the degrees of freedom of each, and the sum of their variances at each point.

    Over several lines, `dof_by_line` has a row of the degrees of freedom on each.
    """

    rows: Floats
    dof: Floats
    variance: Floats
    dof_by_line: Floats | None = None


class Path(NamedTuple):
    """The places that the smoother runs through: along one line, or along many that are laid end to end.

    Attributes
    ----------
    differences, starts
        A row of D for each place; and where each line starts, and the last one ends.
    points
        The point at each place. A circle is unrolled by half a turn each way, and there point j is ~j.
    holes
        The places that have no point, and are only crossed.
    """

    differences: Floats
    starts: Integers
    points: Integers
    holes: Integers = np.empty(0, np.int64)

    @classmethod
    def along(cls, t: Floats, widths: Floats, period: float | None, order: int) -> "Path":
        """One line or circle, whose points have cells of these widths."""
        n = len(t)
        reach = 0 if period is None else n // 2
        turns, points = np.divmod(np.arange(-reach, n + reach, dtype=np.int64), n)
        unrolled = t[points] + turns * np.copysign(period or 0, t[-1] - t[0])
        starts = np.array([0, len(points)], np.int64)
        return cls(_differences(unrolled, widths[points], order), starts, np.where(turns, ~points, points))


class LoadingSmoother:
    """Minimises Σ p (y - f)² + λ Σ (Df)², where p is the precision and D takes divided differences in t.

    D is scaled by the usual spacing, so that a given λ averages about as many points everywhere. With a
    `space`, λ is given and reported on the scale of its P-splines. The `errors` of the methods are the
    variances of each row's noise at unit precision. `length` is the number of points on a whole line.
    """

    def __init__(self, lines: Path, length: int, quadrature: Floats, space: Space | None = None) -> None:
        self._lines = lines
        is_own = lines.points >= 0
        sequence = lines.points[is_own]
        ranks = np.argsort(sequence, kind="stable")
        is_in_order = (np.diff(sequence) > 0).all()
        self._sequence: Integers | None = None if is_in_order else sequence
        self._ranks: Integers | None = None if is_in_order else ranks
        self._measures = np.array([np.ones(len(is_own)), quadrature[np.maximum(lines.points, 0)] * is_own])
        self._measures[0, lines.holes] = 0
        self._own_share = len(quadrature) / (len(is_own) - len(lines.holes))

        order = lines.differences.shape[1] - 1
        power = max(2 * order, 1)  # λ grows with this power of the bandwidth
        spacing = 1 if space is None else length / space.design.basis.n_free
        self._unit = spacing ** (power - 1)
        low = -power * math.log(2) - 1
        high = max(power * math.log(min(length / 4, 10 ** (_DIGITS / max(power - 1, 1)))), low + 1)
        self._candidates = _steps(low, high)

        # Rows that the first splines can hold need no bandwidth far below the spacing of their knots.
        narrow = power * math.log(spacing / _NARROW)
        self._wide = _steps(narrow, high) if low + 4 * _STEP < narrow < high else None
        if space is not None:
            self._splines = space.design, space.transform, space.spare_points  # the space keeps this object

    @classmethod
    def of_curves(cls, space: Space, order: int) -> "LoadingSmoother":
        """The smoother for loadings on the grid of a space."""
        basis = space.design.basis
        period = basis.stop - basis.start if basis.periodic else None
        t = space.design.t
        return cls(Path.along(t, space.weights, period, order), len(t), space.weights, space)

    def choose(self, rows: Floats, precision: Floats, errors: Floats, are_loadings: bool) -> Floats:
        """For each row, the λ of least risk by Stein's unbiased estimate.

        The risk is the mean of that under the quadrature and that under the precision, each relative to no
        smoothing. Of loadings only the direction matters, since they are rescaled afterwards.
        """
        by_place, weights, typical = whittaker.by_place(
            precision, self._lines.points, self._measures, _UNSEEN_PRECISION
        )
        lambdas = self._candidates * typical
        if self._wide is not None and self._are_splines(rows, precision, errors):
            lambdas = self._wide * typical
        # The risk of λ = 0 is twice the error, and no row with a larger misfit can beat that.
        problem = rows, by_place, *self._lines[:3], weights, lambdas, 2 * errors
        sums, traces = whittaker.scan(*problem, threads_for(32 * rows.size))
        return whittaker.least_risk(sums, traces, lambdas, errors, are_loadings) / self._unit

    def apply(self, rows: Floats, precision: Floats, smoothing: Floats, errors: Floats) -> Smoothed:
        """Each row under its λ."""
        by_place = whittaker.by_place(precision, self._lines.points, self._measures, _UNSEEN_PRECISION)[0]
        problem = rows, by_place, *self._lines[:3], np.minimum(smoothing, _LARGEST) * self._unit, errors
        fits, dof, variance = whittaker.smooth(*problem, threads_for(16 * rows.size))
        return Smoothed(fits, dof * self._own_share, variance)

    def apply_in_place(self, rows: Floats, precision: Floats, smoothing: float) -> None:
        """Smooth many rows under one λ, which is far quicker. It needs one line and second differences."""
        by_place = whittaker.by_place(precision, self._lines.points, self._measures, _UNSEEN_PRECISION)[0]
        n_threads = min(threads_for(4 * rows.size), len(rows))
        whittaker.smooth_alike(rows, by_place, *self._lines[:3], smoothing * self._unit, n_threads)

    def apply_locally(self, raw: Floats, precision: Floats, smoothing: Floats, errors: Floats) -> Smoothed:
        """Smooth each row less at narrow peaks and more on the flat stretches between, as no one λ can."""
        fits, dof, variance, _ = self.apply(raw, precision, smoothing, errors)
        if not is_even(precision):
            windows.with_bias(variance, precision, add_all(errors))
        if (sequence := self._sequence) is not None:
            raw, fits, precision = (array.take(sequence, axis=-1) for array in (raw, fits, precision))
        dof, shares = windows.localise(
            raw, fits, precision, errors, dof, min(threads_for(16 * raw.size), len(raw))
        )
        if (ranks := self._ranks) is not None:
            fits, shares = fits.take(ranks, axis=-1), shares.take(ranks)
        variance *= shares
        return Smoothed(fits, dof, variance)

    def _are_splines(self, rows: Floats, precision: Floats, errors: Floats) -> bool:
        """Whether the noise is even, and is all that the first splines leave of the rows."""
        if not is_even(precision):
            return False
        design, transform, n_outside = self._splines
        inside = ((design.project_rows(rows) @ transform) ** 2).sum(axis=1)
        outside = overlaps(rows, rows, precision)[0] - inside * precision[0]
        return bool((outside < errors * (n_outside + ERRORS * math.sqrt(2 * n_outside))).all())


def _steps(low: float, high: float) -> Floats:
    """Values of λ whose logarithms are evenly spaced between these, in the fours that the kernel takes."""
    return np.exp(np.linspace(low, high, 4 * math.ceil(((high - low) / _STEP + 1) / 4)))


def _differences(t: Floats, widths: Floats, order: int) -> Floats:
    """The rows of D. On an even grid they are plain differences."""
    spacings = np.abs(np.diff(t))
    rows = np.zeros((len(t), order + 1))
    if np.ptp(spacings) <= EVEN_GRID * spacings[0]:
        rows[: max(len(t) - order, 0)] = np.diff(np.eye(order + 1), order, axis=0)[0]
        return rows
    usual = windows.moving_mean(np.where(widths > 0, widths, np.median(spacings)), _SPACING_NEIGHBOURS)
    # The ends of a period may coincide.
    positions = np.append(0, np.cumsum(np.maximum(spacings, EVEN_GRID * usual[1:])))
    stencils = np.ones((len(t), 1))
    spans = np.ones(len(t))
    for k in range(1, min(order, len(t) - 1) + 1):
        spans = (positions[k:] - positions[:-k]) / k
        wider = np.zeros((len(spans), k + 1))
        wider[:, 1:] = stencils[1:]
        wider[:, :-1] -= stencils[:-1]
        stencils = wider / spans[:, None]
    if 0 < order < len(t):
        usual = usual[order // 2 :][: len(spans)]
        stencils *= (usual**order * np.sqrt(spans / usual))[:, None]
    if order < len(t):
        rows[: len(stencils)] = stencils
    return rows
