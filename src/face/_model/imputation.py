"""The posterior of the values that curves lack."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._summaries.blocks import blocks
from .._summaries.completed import completed
from .._summaries.reading import over_summaries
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
                squares = (summary.squares_by_row()[rows] - posterior.density_gains) / prior.noise
                variances *= noise_factors(squares, summary.counts()[rows])[:, None]
            parts.append(Fill.of(summary, rows, design.expand(posterior.means) + mean, variances))
        return Fill.joined(parts)._replace(counts=summary.gaps.per_curve)

    return over_summaries(Y, design, mean, of_summary, Fill.joined, by_curve)


def imputed(Y: Sliceable, used: Sliceable, fill: Fill, with_std: bool) -> Floats:
    """Y with its gaps filled, and with `with_std` the deviations too, along a first axis.

    `fill` is that of the curves `used`, which are Y less any spikes. Those stay as they were observed.
    """
    out = np.zeros((1 + with_std, *Y.shape))
    for rows, columns, values in blocks(completed(used, fill.counts, fill.values)):
        out[0, rows, columns] = values
    starts = np.append(0, fill.counts.cumsum())
    for rows, _, values in blocks(used, whole_curves=True) if with_std else ():
        out[1, rows][np.isnan(values)] = np.sqrt(fill.variances[starts[rows.start] : starts[rows.stop]])
    for rows, columns, values in blocks(Y) if used is not Y else ():
        observed = ~np.isnan(values)
        np.copyto(out[0, rows, columns], values, where=observed)
        out[1:, rows, columns] *= ~observed
    return out
