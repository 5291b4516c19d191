"""The pass over curves that each have their own times."""

from collections.abc import Sequence

import numpy as np

from .._inputs.ragged import Ragged
from .._splines.design import Design
from .._typing import Block, Floats, Sliceable
from .blocks import BATCH_VALUES, batches
from .reading import over_curves


def summarise_ragged(curves: Ragged, design: Design, centre: Floats) -> tuple[Floats, Floats]:
    """Each curve's B'P(y - centre), and the band of its B'PB; `design` and `centre` are at their times."""
    return design.project_ragged(curves.values - centre, curves.starts), design.gram_bands(curves.starts)


def ragged_squares(curves: Ragged, design: Design, centre: Floats) -> Floats:
    """Each curve's sum of P (y - centre)²."""
    owners = np.arange(len(curves.counts)).repeat(curves.counts)
    return np.bincount(
        owners, design.point_weights * (curves.values - centre) ** 2, len(curves.counts)
    ).astype(float)


def observed_values(Y: Sliceable, t: Floats) -> Ragged:
    """The values of Y that are not missing, with their times."""

    def gather(values: Block, _: slice) -> Ragged:
        parts = []
        for rows in batches(len(values), BATCH_VALUES // len(t)):
            owners, places = np.nonzero(~np.isnan(values[rows]))
            starts = owners.searchsorted(np.arange(rows.stop - rows.start + 1))
            parts.append(Ragged(values[rows][owners, places].astype(float), t[places], starts))
        return _end_to_end(parts)

    return over_curves(Y, gather, _end_to_end)


def _end_to_end(parts: Sequence[Ragged]) -> Ragged:
    starts = np.append(0, np.concatenate([part.counts for part in parts]).cumsum())
    return Ragged(np.concatenate([p.values for p in parts]), np.concatenate([p.times for p in parts]), starts)
