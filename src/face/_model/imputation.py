"""The posterior of the values that curves lack."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._summaries.reading import in_memory, over_summaries
from .._summaries.summary import Summary
from .._typing import Floats, Integers, Sliceable
from .bands import noise_factors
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

    @classmethod
    def of(cls, summary: Summary, rows: Integers, means: Floats, variances: Floats | None) -> "Fill":
        """From the whole posterior curves of some rising rows."""
        if summary.gaps is None:
            return cls.nothing(len(rows))
        missing = summary.gaps.unpack(slice(rows[0], rows[-1] + 1))[rows - rows[0]].view(bool)
        own_variances = np.empty(0) if variances is None else variances[missing]
        return cls(summary.gaps.per_curve[rows], means[missing], own_variances)


def new_value_variances(model: Model, covariances: Floats) -> Floats:
    """Those of a new observation at each point, from a band of each curve's posterior covariance."""
    design = model.design
    variances = np.array([design.variance(band[:, : design.width]) for band in covariances])
    variances += model.relative_noise(design)
    variances *= model.prior.noise
    return variances


def fill_curves(model: Model, Y: Sliceable, with_variances: bool = False) -> Fill:
    """The posterior of each value that Y lacks."""
    if not Y.shape[0]:
        return Fill.nothing(0)
    design = model.design
    prior = model.prior
    mean = model.mean.at(design)
    by_curve = with_variances and prior.noise_by_curve

    def of_summary(summary: Summary) -> Fill:
        if summary.gaps is None:
            return Fill.nothing(summary.n_curves)
        parts = []
        for rows, posterior in prior.posteriors(summary, with_variances * design.width, only_incomplete=True):
            variances = new_value_variances(model, posterior.covariances) if with_variances else None
            if variances is not None and by_curve:
                sizes = summary.squares_by_row()[rows], summary.counts()[rows]
                variances *= noise_factors(prior, posterior, *sizes)[:, None]
            parts.append(Fill.of(summary, rows, design.expand(posterior.means) + mean, variances))
        return Fill.joined(parts)._replace(counts=summary.gaps.per_curve)

    return over_summaries(Y, design, mean, of_summary, Fill.joined, by_curve)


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
