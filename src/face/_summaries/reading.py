"""From any source of curves to their summary."""

import numpy as np

from .._inputs.arrays import is_dask
from .._splines.design import Design
from .._typing import Floats, Sliceable
from .blocks import blocks
from .chunks import summarise_chunks
from .summary import Summary


def summarise(Y: Sliceable, design: Design, shift: Floats | None = None, progress: bool = False) -> Summary:
    """Read Y once."""
    if is_dask(Y) and Y.shape[0]:
        return summarise_chunks(Y, design, shift, progress)
    summary = Summary(design, Y.shape[0], shift)
    for rows, columns, block in blocks(Y, progress):
        summary.add(block, rows, columns)
    return summary


def summarise_for_fit(Y: Sliceable, design: Design, center: bool, progress: bool = False) -> Summary:
    """Read Y once, and summarise it about its column means, or about zero."""
    check_enough_curves(Y.shape[0])
    summary = summarise(Y, design, None if center else np.zeros(Y.shape[1]), progress)
    if center:
        summary.centre()
    return summary


def check_enough_curves(n_curves: int) -> None:
    """Refuse to estimate a covariance from one curve."""
    if n_curves < 2:
        found = "a single curve" if n_curves else "no curve"
        raise ValueError(f"a covariance needs at least 2 curves (rows), but {found} with data was given")


def refuse_gaps(summary: Summary, caller: str) -> None:
    """Raise if values are missing."""
    if summary.gaps is not None:
        row = int(summary.gaps.any(axis=1).argmax())
        raise ValueError(f"Y has NaN in row {row}, and {caller} needs complete curves; face.fit handles gaps")
