"""One pass over a given covariance matrix, which also checks it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._inputs.arrays import as_floats, check_dtype, unwrap
from .._linalg.decompose import ROUNDING
from .._splines.design import Design
from .._typing import Block, Floats, Sliceable
from .blocks import read
from .reading import add_up, over_curves, summarise

_SKEW = 1e-6  # of the largest entry; rounding to float32 leaves less


def as_square(K: Any) -> Sliceable:
    """K as something to read blocks from."""
    matrix = K if isinstance(K, np.ndarray) else unwrap(K.toarray() if hasattr(K, "toarray") else K)
    if not hasattr(matrix, "shape"):
        matrix = as_floats(matrix, "K")
    if len(shape := tuple(matrix.shape)) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"K must be square, but has shape {shape}; for curves in rows, use face.fit")
    check_dtype(getattr(matrix, "dtype", None), "K")
    square: Sliceable = matrix
    return square


def project_matrix(K: Sliceable, design: Design) -> tuple[Floats, float]:
    """B'KB and tr(K). Raises unless K is finite and symmetric.

    Comparing K with its transpose would read a file across its rows. But for a spline v, the pass gives both
    Kv and K'v. Only if they differ is one row compared with its column: that in which they differ most.
    """
    zeros = np.zeros(design.n_points)
    coefficients = np.random.default_rng(0).uniform(1, 2, design.size)
    spline = design.expand(coefficients)

    def of_block(values: Block, rows: slice) -> tuple[Floats, Floats, Floats]:
        try:
            summary = summarise(values, design, zeros, weights=spline[rows])
            summary.refuse_gaps("fit_covariance")
        except ValueError:
            raise ValueError(_worst_entry(values, rows.start)) from None
        return summary.projections, values.diagonal(rows.start).astype(float), summary.sums

    def joined(parts: Sequence[tuple[Floats, Floats, Floats]]) -> tuple[Floats, Floats, Floats]:
        projections, diagonals, sums = zip(*parts, strict=True)
        return np.vstack(projections), np.concatenate(diagonals), add_up(sums)

    KB, diagonal, by_columns = over_curves(K, of_block, joined)
    skew = np.abs(KB @ coefficients - by_columns)
    largest_variance = float(np.abs(diagonal).max())
    if skew.max() > ROUNDING * len(skew) * largest_variance:
        _check_row(K, int(skew.argmax()), largest_variance)
    BKB = design.project_rows(KB.T)
    return (BKB + BKB.T) / 2, float(diagonal.sum())


def _worst_entry(values: Block, start: int) -> str:
    """Why the pass refused these rows. To `argmax`, NaN is the largest value."""
    row = int(np.argmax([np.abs(entries).max() for entries in values]))
    column = int(np.abs(values[row]).argmax())
    value = values[row, column]
    problem = "is too large to square in float64, so rescale it" if np.isfinite(value) else "must be finite"
    return f"K {problem}: K[{start + row}, {column}] is {value}"


def _check_row(K: Sliceable, i: int, largest_variance: float) -> None:
    row_slice, all_points = slice(i, i + 1), slice(0, K.shape[0])
    row, column = read(K, row_slice, all_points)[0], read(K, all_points, row_slice)[:, 0]
    j = int(np.abs(row - column).argmax())
    if abs(row[j] - column[j]) > _SKEW * max(largest_variance, np.abs(row).max()):
        raise ValueError(
            f"K must be symmetric, but K[{i}, {j}] is {row[j]:.9g} and K[{j}, {i}] is {column[j]:.9g}; "
            "if that is only rounding, pass (K + K.T) / 2"
        )
