"""Adaptive fits of incomplete curves: fill the gaps under a model, fit the completed curves, and repeat.

The first model is the plain fit's. Filled values are posterior means, so the variance that the observed
points leave open is missing from the eigenvalues.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._inputs.options import Options
from ..._splines.quadrature import without_unseen
from ..._summaries.completed import completed
from ..._summaries.reading import summarise_for_fit
from ..._typing import Floats
from .start import Sample

_ROUNDS = 5
_SETTLED = 0.01  # of the noise's variance: the mean squared change of the filled values
_CONTRACTION = 0.3  # of that change, in each round

Fit = TypeVar("Fit")


def for_first_fill(options: Options) -> Options:
    """Those of the plain fit of levels or channels that first fills their gaps."""
    return Options(center=options.center, max_iter=options.max_iter, tol=options.tol)


def fit_completed(
    samples: Sequence[Sample],
    plain: Fit | None,
    fit: Callable[[Sequence[Sample]], Fit],
    fill: Callable[[Fit], Sequence[tuple[Floats | None, float]]],
    options: Options,
    is_final: Callable[[Fit], bool] = lambda _: False,
) -> Fit:
    """`fit` one sample for each channel, where some may have gaps.

    `plain` is the plain fit, or None if there are no gaps. `fill` gives each sample's missing values
    under a fit, row by row, and its noise's variance.
    """
    if plain is None:
        return fit(samples)
    fills = fill(plain)
    last_change = np.inf
    best = plain
    for _ in range(min(_ROUNDS, options.max_iter)):
        fitted = fit(
            [_completed(sample, own, options.center) for sample, (own, _) in zip(samples, fills, strict=True)]
        )
        if is_final(fitted):
            return fitted
        earlier, fills = fills, fill(fitted)
        changes = (
            float(np.mean((new - old) ** 2)) / noise
            for (new, noise), (old, _) in zip(fills, earlier, strict=True)
            if new is not None and old is not None
        )
        change = max(changes, default=0.0)
        # A change within the noise that falls slowly is that of curves amplifying their own fills.
        if _CONTRACTION * last_change < change < 1:
            break
        best, last_change = fitted, change
        if change < _SETTLED:
            break
    return best


def _completed(sample: Sample, values: Floats | None, center: bool) -> Sample:
    summary = sample.summary
    if summary.gaps is None or values is None:
        return sample
    weights = summary.present_weights()
    shares = summary.column_weights() / weights.sum()
    Y = completed(sample.Y, summary.gaps.per_curve, values)
    whole = summarise_for_fit(
        Y, sample.space.design, center, sample.progress, None if (weights == 1).all() else weights
    )
    quadrature = sample.quadrature if shares.all() else without_unseen(sample.quadrature, shares > 0)
    return replace(sample, Y=Y, summary=whole, quadrature=quadrature, shares=shares)
