"""Each curve smoothed by itself: x = (B'B + λP)⁻¹ B'y, where B has only the points that it observes."""

from functools import partial

import numpy as np

from .._errors import warn
from .._inputs.labels import Groups
from .._inputs.options import Options
from .._linalg.decompose import ROUNDED_SIZE
from .._runtime.tasks import in_parallel
from .._splines.space import Space
from .._summaries.gaps import Gaps
from .._summaries.summary import Summary
from .._typing import Floats, Integers

_WILD = 3  # times the range of a smooth curve at its observed points


def smooth_curves(space: Space, summary: Summary, options: Options) -> tuple[Floats, Floats, Floats]:
    """The coefficients, λ and degrees of freedom of each. Curves with the same gaps share steps 1 and 2."""
    gaps = summary.gaps
    if gaps is None:
        return _smooth(space, summary.projections, summary.squares_by_row(), options)
    _check_enough_values(summary.counts(), max(space.penalty[1], 1))

    def of_pattern(rows: Integers) -> tuple[Floats, Floats, Floats]:
        seen = 1.0 - gaps.unpack(slice(rows[0], rows[0] + 1))[0]
        try:
            pattern_space = (
                space if seen.all() else Space(space.design.weighted(seen), space.penalty, space.weights)
            )
            return _smooth(pattern_space, summary.projections[rows], summary.squares_by_row()[rows], options)
        except ValueError as error:
            raise ValueError(f"in row {rows[0]} of Y, {error}") from error

    patterns, codes = np.unique(gaps.bits, axis=0, return_inverse=True)
    alike = Groups(codes.ravel(), len(patterns)).members()
    by_pattern = in_parallel([partial(of_pattern, rows) for rows in alike], len(alike) * len(space.s) ** 3)
    order = np.argsort(np.concatenate(alike))
    coefficients, smoothing, dof = (np.concatenate(parts)[order] for parts in zip(*by_pattern, strict=True))
    return coefficients, smoothing, dof


def _smooth(
    space: Space, projections: Floats, squares: Floats, options: Options
) -> tuple[Floats, Floats, Floats]:
    coordinates, smoothing = space.smooth_each(projections, squares, options)
    return coordinates @ space.transform.T, smoothing, space.shrinkage(smoothing).sum(axis=1)


def _check_enough_values(counts: Integers, least: int) -> None:
    if counts.min() < least:
        raise ValueError(
            f"row {counts.argmin()} of Y has {counts.min()} value(s) that are not NaN, and a smooth with "
            f"this penalty needs {least}; leave it out, or let face.fit predict it from the other curves"
        )


def warn_if_wild(fitted: Floats, gaps: Gaps) -> None:
    """GCV sees only the observed points, and a small λ lets a steep end swing far in a gap."""
    wild = []
    for row in np.flatnonzero(gaps.per_curve):
        curve = fitted[row]
        seen = curve[gaps.unpack(slice(row, row + 1))[0] == 0]
        if np.ptp(curve) > _WILD * np.ptp(seen) + ROUNDED_SIZE * np.abs(seen).max():
            wild.append(row)
    if wild:
        warn(
            "wild_smooth",
            f"in their gaps {len(wild)} smooth curve(s), the first in row {wild[0]}, swing over {_WILD} "
            "times as far as where they are observed; pass a larger smoothing, or use FPCA.impute",
        )
