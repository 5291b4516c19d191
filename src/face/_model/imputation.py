"""The posterior of the values that curves lack."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._summaries.completed import some_rows
from .._summaries.reading import in_memory, over_batches
from .._summaries.summary import Summary
from .._typing import Block, Floats, Integers, Sliceable
from .bands import noise_factors
from .correlated import noise_in_gaps
from .model import Model


class Fill(NamedTuple):
    """How many values each curve lacks; and row by row, their means and, if asked for, their variances."""

    counts: Integers
    values: Floats
    variances: Floats

    @classmethod
    def nothing(cls, n_curves: int) -> "Fill":
        """That of complete curves."""
        return cls(np.zeros(n_curves, np.int64), np.empty(0), np.empty(0))

    @classmethod
    def joined(cls, parts: Iterable["Fill"]) -> "Fill":
        """That of consecutive sets of curves."""
        return cls(*map(np.concatenate, zip(cls.nothing(0), *parts, strict=True)))


def fill_gaps(
    model: Model,
    summary: Summary,
    rows: Integers,
    means: Floats,
    covariances: Floats | None,
    Y: Sliceable | None,
    factors: Floats | None = None,
) -> Fill:
    """The gaps in some rising rows, from their whole posterior curves and any bands of their covariances.

    The variances are those of new observations, times any `factors` of the curves. Given the summarised
    curves `Y`, correlated noise is predicted from the values beside each gap.
    """
    if summary.gaps is None:
        return Fill.nothing(len(rows))
    design = model.design
    missing = summary.gaps.unpack(slice(rows[0], rows[-1] + 1))[rows - rows[0]].view(bool)
    noise = model.relative_noise(design) / model.inflation
    if Y is not None and len(model.noise_correlations) > 1:
        deviations = np.sqrt(noise)
        residuals = (in_memory(some_rows(Y, rows)) - means) / deviations
        expected, shares = noise_in_gaps(model.noise_correlations, residuals, missing)
        means, noise = means + expected * deviations, noise * shares
    if covariances is None:
        return Fill(summary.gaps.per_curve[rows], means[missing], np.empty(0))
    variances = np.array([design.variance(band[:, : design.width]) for band in covariances])
    variances += noise
    variances *= model.prior.noise
    if factors is not None:
        variances *= factors[:, None]
    return Fill(summary.gaps.per_curve[rows], means[missing], variances[missing])


def fill_curves(model: Model, Y: Sliceable, with_variances: bool = False, with_noise: bool = True) -> Fill:
    """The posterior of each value that Y lacks; unless `with_noise`, its mean is that of the signal alone."""
    if not Y.shape[0]:
        return Fill.nothing(0)
    design = model.design
    prior = model.prior
    mean = model.mean.at(design)
    by_curve = with_variances and prior.noise_by_curve

    def of_batch(summary: Summary, values: Block) -> Fill:
        if summary.gaps is None:
            return Fill.nothing(summary.n_curves)
        parts = []
        for rows, posterior in prior.posteriors(summary, with_variances * design.width, only_incomplete=True):
            factors = None
            if by_curve:
                factors = noise_factors(
                    model, posterior, summary.squares_by_row()[rows], summary.counts()[rows]
                )
            curves = design.expand(posterior.means) + mean, posterior.covariances if with_variances else None
            parts.append(fill_gaps(model, summary, rows, *curves, values if with_noise else None, factors))
        return Fill.joined(parts)._replace(counts=summary.gaps.per_curve)

    return over_batches(Y, design, mean, of_batch, Fill.joined, by_curve)


def imputed(Y: Sliceable, used: Sliceable, fill: Fill, with_std: bool) -> tuple[Floats, ...]:
    """Y with its gaps filled, and with `with_std` the deviations too.

    `fill` is that of the curves `used`, which are Y less any spikes. Those stay as they were observed.
    """
    filled = in_memory(Y)
    missing = np.isnan(filled)
    is_gap = slice(None) if used is Y else missing[np.isnan(in_memory(used))]
    filled[missing] = fill.values[is_gap]
    if not with_std:
        return (filled,)
    std = np.zeros(Y.shape)
    std[missing] = np.sqrt(fill.variances[is_gap])
    return filled, std
