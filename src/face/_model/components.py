"""Scores from projections (the paper's Theorems 1 and 2), and what new curves need on the way there."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._errors import warn
from .._fitting.smoothing import Components
from .._splines.design import Design
from .._summaries.reading import summarise
from .._typing import Floats, Integers, Sliceable


@dataclass(frozen=True)
class Projected:
    """Curves less the model's mean: B'y, the band of B'B that each lacks (None if complete), and lengths."""

    projections: Floats
    deficits: Floats | None
    counts: Integers

    def warn_if_empty(self) -> None:
        """Warn of curves with no observation."""
        empty = np.flatnonzero(self.counts == 0)
        if len(empty):
            warn(
                f"{len(empty)} curve(s) have no observed value (all NaN), the first in row {empty[0]}; "
                "their scores are zero and their prediction is the mean"
            )


def project(Y: Sliceable, design: Design, mean: Floats, progress: bool = False) -> Projected:
    """Read curves on the model's grid."""
    summary = summarise(Y, design, mean, progress)
    projected = Projected(summary.projections, summary.deficits(), summary.counts()[0])
    projected.warn_if_empty()
    return projected


def blup_map(gram: Floats, components: Components, noise: float) -> Floats:
    """The matrix that takes a complete curve's B'y to its BLUP scores, (Ψ'Ψ + σ² Λ⁻¹)⁻¹ Ψ'y.

    On an even grid Ψ'Ψ is diagonal and this is Theorem 2.
    """
    coefficients = components.coefficients
    precision = coefficients @ gram @ coefficients.T
    precision.flat[:: len(precision) + 1] += noise / components.values
    # Positive definite, since the components are orthonormal. NumPy's solve would cost more in checks alone.
    return np.asarray(lapack.dgesv(precision, coefficients)[2].T) if len(precision) else coefficients.T


def band_product(bands: Floats, x: Floats) -> Floats:
    """Each symmetric band matrix times its vector; the leading axes broadcast."""
    out = bands[..., 0] * x
    for k in range(1, bands.shape[-1]):
        out[..., :-k] += bands[..., :-k, k] * x[..., k:]
        out[..., k:] += bands[..., :-k, k] * x[..., :-k]
    return out
