"""The smoother of loadings on a line or a circle. Each loading gets the λ of least estimated risk.

It works on the grid itself, and so can follow any feature. The only other smoother is the paper's S, which is
diagonal in the coordinates of a `Space`, and so costs nothing in J for functions that the splines can hold.
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernels import whittaker, windows
from .._linalg.products import paired
from .._runtime.threads import threads_for, use_avx2
from .._splines.space import Space
from .._typing import Floats, Integers
from .noise import ERRORS, is_even

_STEP = 2.7  # at most, between the candidates, in log λ; the best is refined by a parabola
_NARROW = 4  # bandwidths in a knot interval
_DIGITS = 13  # the recursions lose (2 order - 1) log10(bandwidth) digits, and may lose this many
_EVEN = 1e-6  # relative; spacings that differ by less are equal but for rounding
_NEIGHBOURS = 8  # on each side, that give the usual spacing at a point
_UNSEEN = 1e-12  # the precision of a point that no curve has
_LARGEST = 1e100  # λ; it leaves only what the penalty does not see


class Smoothed(NamedTuple):
    """Smooth rows, the degrees of freedom of each, and the sum of their variances at each point."""

    rows: Floats
    dof: Floats
    variance: Floats


class Lines(NamedTuple):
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
    def along(cls, t: Floats, widths: Floats, period: float | None, order: int) -> "Lines":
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

    def __init__(self, lines: Lines, length: int, quadrature: Floats, space: Space | None = None) -> None:
        self._lines = lines
        self._sources = np.maximum(lines.points, ~lines.points)
        is_own = lines.points >= 0
        sequence = lines.points[is_own]
        ranks = np.argsort(sequence, kind="stable")
        self._own = np.flatnonzero(is_own)[ranks]
        is_in_order = (np.diff(sequence) > 0).all()
        self._sequence: Integers | None = None if is_in_order else sequence
        self._ranks: Integers | None = None if is_in_order else ranks
        self._quadrature = quadrature[self._sources] * is_own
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
        """That on the grid of a space."""
        basis = space.design.basis
        period = basis.stop - basis.start if basis.periodic else None
        t = space.design.t
        return cls(Lines.along(t, space.weights, period, order), len(t), space.weights, space)

    def choose(
        self,
        rows: Floats,
        precision: Floats,
        errors: Floats,
        chance: Floats,
        probes: Floats,
        probe_error: float,
    ) -> Floats:
        """For each row, the λ that best finds its direction, by Stein's unbiased estimate of the risk.

        The risk is the mean of that under the quadrature and that under the precision, each relative to no
        smoothing. A row has a further error of the integrated variance `chance`, which is as rough as the
        `probes` are apart from their noise. The first row is a mean.
        """
        precision = self._precision_by_place(precision)
        quadrature = self._quadrature * (precision > 0)
        precision = np.maximum(precision, _UNSEEN)
        counted = quadrature > 0
        unsmoothed = float(quadrature @ (1 / precision))
        weights = quadrature / (2 * unsmoothed) + precision * (counted / (2 * np.count_nonzero(counted)))
        chance = chance / unsmoothed
        candidates = self._candidates
        if self._wide is not None and self._are_splines(rows, precision[self._own], errors):
            candidates = self._wide
        logarithms = candidates + math.log(quadrature.sum() / unsmoothed)

        stacked = np.concatenate([rows, probes]) if len(probes) else rows
        as_it_is = 2 * (errors + chance)  # the risk of λ = 0, which no row with a larger misfit can beat
        limits = np.concatenate([as_it_is, np.full(len(probes), -1.0)])
        (misfit, overlap, size), (trace, dof) = whittaker.scan(
            stacked,
            precision,
            self._lines.differences,
            self._lines.starts,
            self._lines.points,
            weights,
            np.exp(logarithms),
            limits,
            threads_for(32 * stacked.size),
            use_avx2(),
        )
        own = slice(len(rows))
        passed = errors[:, None] * trace
        if len(probes):
            through = (overlap + size)[own.stop :].sum(axis=0) / len(probes) - probe_error * trace
            whole = (misfit + 2 * overlap + size)[own.stop :, 0].sum() / len(probes) - probe_error
            whole = max(whole, 1e-300)
            passed += chance[:, None] * (through.clip(0, whole) / whole)
        # A loading is rescaled afterwards, so the part of its misfit that a factor would mend does not count.
        mended = np.maximum(overlap[own] - passed, -size[own])
        mended[0] = 0
        risk = misfit[own] + 2 * passed - mended * (mended / (size[own] + 1e-300))
        # The k-th of orthogonal functions needs more than k degrees of freedom.
        risk[~(dof > 1 + np.arange(len(rows))[:, None]) | np.isnan(risk)] = np.inf
        beaten = misfit[own] <= as_it_is[:, None]
        best, lowest = whittaker.lowest(risk, beaten.view(np.uint8))
        chosen = np.exp(logarithms[0] + best * (logarithms[1] - logarithms[0]))
        # A factor mends some of a raw loading's error too. One that is mostly error is better smoothed.
        raw_size = (misfit + 2 * overlap + size)[own, 0]
        is_strong = (raw_size > as_it_is) & (np.arange(len(rows)) > 0)
        raw_risk = as_it_is * (1 - as_it_is / 4 / np.where(is_strong, raw_size, np.inf))
        return np.asarray(chosen * (lowest < raw_risk) / self._unit)

    def apply(self, rows: Floats, precision: Floats, smoothing: Floats, errors: Floats) -> Smoothed:
        """Each row under its λ."""
        lines = self._lines
        precision = np.maximum(self._precision_by_place(precision), _UNSEEN)
        lambdas = np.minimum(smoothing, _LARGEST) * self._unit
        n_threads = threads_for(16 * rows.size)
        fits, dof, variance = whittaker.smooth(
            rows,
            precision,
            lines.differences,
            lines.starts,
            lines.points,
            lambdas,
            errors,
            n_threads,
            use_avx2(),
        )
        return Smoothed(fits, dof * self._own_share, variance[self._own])

    def apply_locally(self, raw: Floats, precision: Floats, smoothing: Floats, errors: Floats) -> Smoothed:
        """The same, but less at narrow peaks and more on the flat stretches between, as no one λ can be."""
        smoothed = self.apply(raw, precision, smoothing, errors)
        n_threads = min(threads_for(16 * raw.size), len(raw))
        raw, fits, in_line = (_in_order(own, self._sequence) for own in (raw, smoothed.rows, precision))
        dof, shares = windows.localise(raw, fits, in_line, errors, smoothed.dof, n_threads)
        fits, shares = (_in_order(own, self._ranks) for own in (fits, shares))
        variance = smoothed.variance
        if not is_even(precision):
            # A noisy stretch is bridged with a bandwidth that grows as the cube root of the variance. The
            # penalty takes the curvature there to be independent, but it persists, so the bias adds up.
            bridged = variance * np.cbrt(np.maximum(variance * np.mean(1 / variance), 1))
            variance = np.minimum(bridged, errors.sum() / np.maximum(precision, _UNSEEN))
        return Smoothed(fits, dof, variance * shares)

    def _are_splines(self, rows: Floats, precision: Floats, errors: Floats) -> bool:
        """Whether the noise is even, and is all that the first splines leave of the rows."""
        if not is_even(precision):
            return False
        design, transform, n_outside = self._splines
        inside = ((design.project_rows(rows) @ transform) ** 2).sum(axis=1)
        outside = paired(rows, rows, precision) - inside * precision[0]
        return bool((outside < errors * (n_outside + ERRORS * math.sqrt(2 * n_outside))).all())

    def _precision_by_place(self, precision: Floats) -> Floats:
        by_place = precision[self._sources]
        by_place[self._lines.holes] = 0
        return by_place


def _in_order(values: Floats, order: Integers | None) -> Floats:
    return values if order is None else values.take(order, axis=-1)


def _steps(low: float, high: float) -> Floats:
    """Even steps in log λ, in the fours that the kernel takes at once."""
    return np.linspace(low, high, 4 * math.ceil(((high - low) / _STEP + 1) / 4))


def _differences(t: Floats, widths: Floats, order: int) -> Floats:
    """The rows of D. On an even grid they are plain differences."""
    spacings = np.abs(np.diff(t))
    rows = np.zeros((len(t), order + 1))
    if np.ptp(spacings) <= _EVEN * spacings[0]:
        rows[: max(len(t) - order, 0)] = np.diff(np.eye(order + 1), order, axis=0)[0]
        return rows
    usual = windows.moving_mean(np.where(widths > 0, widths, np.median(spacings)), _NEIGHBOURS)
    # The ends of a period may coincide.
    positions = np.append(0, np.cumsum(np.maximum(spacings, _EVEN * usual[1:])))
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
