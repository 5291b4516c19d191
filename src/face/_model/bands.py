"""Credible bands about a prediction that need not be the posterior mean."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from .._inputs.options import check_level
from .._splines.design import Design
from .._typing import Floats, Integers
from .model import Model
from .posterior import Posterior

_OFFSETS = np.linspace(0, 4, 161)  # in standard deviations; beyond, only the nearer tail matters
_BISECTIONS = 24  # give a margin to seven digits
_PATH_POINTS = 4  # in each knot interval: enough to follow any spline
_ERRORS = 2  # standard errors
_TINY = 1e-150  # keeps a variance of zero from dividing


class Bands:
    """Bands at the times of `design` that hold the signal, or with `noise` a new value, with chance `level`.

    Attributes
    ----------
    covariance_width
        How wide a band of each posterior covariance `around` needs.
    """

    def __init__(
        self,
        model: Model,
        design: Design,
        level: float,
        simultaneous: bool,
        noise: bool,
        remainder: Floats | None,
    ) -> None:
        check_level(level)
        self._model = model
        self._design = design
        self._outside = model.prior.noise * _outside_splines(model, design, noise, remainder)
        self._miss = 1 - level
        self._path: Design | None = None
        self.covariance_width = design.width
        if simultaneous and noise:  # Šidák's (1967) bound holds whatever the correlations
            self._miss = -np.expm1(np.log(level) / max(len(design.t), 1))
        elif simultaneous and len(design.t):
            self._path = _fine_path(design)
            self.covariance_width += int(np.abs(np.diff(self._path.first)).max(initial=0))

    def around(
        self,
        scored: Iterable[tuple[Integers, Floats, Posterior]],
        n_curves: int,
        alike: bool = False,
        sizes: tuple[Floats, Integers] | None = None,
    ) -> tuple[Floats, Floats]:
        """The lower and upper ends, from the rows, scores and posterior of batches of curves.

        Curves that are `alike` have the same points, and so the same covariance. Given their `sizes`,
        which are their sums of squares under the precision and their numbers of values, noisy curves get
        wider bands.
        """
        model = self._model
        mean = model.mean.at(self._design)
        lower, upper = np.empty((2, n_curves, len(mean)))
        for rows, scores, posterior in scored:
            kept = scores @ model.components.coefficients
            covariances = model.prior.noise * posterior.covariances[: 1 if alike else None]
            factors = np.ones(len(rows))
            if sizes is not None:
                factors = noise_factors(model, posterior, sizes[0][rows], sizes[1][rows])
            widths = self._half_widths(covariances, posterior.means - kept, np.sqrt(factors))
            centre = self._design.expand(kept) + mean
            lower[rows] = centre - widths
            upper[rows] = centre + widths
        return lower, upper

    def _half_widths(self, covariances: Floats, offsets: Floats, factors: Floats) -> Floats:
        """A row for each curve, from a band of its posterior covariance (or one that all share).

        `offsets` holds the coefficients of what each prediction leaves out of its posterior mean, and
        `factors` multiply each curve's deviations.
        """
        widths = np.abs(self._design.expand(offsets))
        each = self._deviations_and_margins(covariances)
        deviations, margins = next(each)
        for width, factor in zip(widths, factors, strict=True):
            own = factor * deviations
            width += own * np.interp(width / np.maximum(own, _TINY), _OFFSETS, margins)
            deviations, margins = next(each, (deviations, margins))
        return widths

    def _deviations_and_margins(self, covariances: Floats) -> Iterator[tuple[Floats, Floats]]:
        for covariance in covariances:
            miss = self._miss
            if self._path is not None:
                miss = _pointwise_miss(self._path, covariance, miss)
            yield np.sqrt(self._design.variance(covariance) + self._outside), _margins(miss)


def noise_factors(model: Model, posterior: Posterior, squares: Floats, counts: Integers) -> Floats:
    """Each curve's variance over the prior's, beyond chance, given its y'Py and its number of values."""
    dof = np.maximum(counts, 1) / model.inflation
    chi_squared = (squares - posterior.density_gains) / model.prior.noise
    return np.asarray(np.maximum(chi_squared / dof - _ERRORS * np.sqrt(2 / dof), 1))


def _outside_splines(model: Model, design: Design, noise: bool, remainder: Floats | None) -> Floats | float:
    """The variance that a band must hold beside a spline's: all that the prior calls noise, or its signal."""
    if noise:
        return model.relative_noise(design) / model.inflation
    if remainder is None:
        return 0.0
    return np.asarray(design.expand(remainder).clip(0, model.relative_noise(design)))


@lru_cache(maxsize=8)
def _margins(miss: float) -> Floats:
    """For each offset, the m with P(|offset + Z| > offset + m) = miss; between the one- and two-sided z."""
    from scipy.special import ndtr, ndtri  # slow to import, and only bands need it

    low = np.full(len(_OFFSETS), -ndtri(miss))
    high = np.full(len(_OFFSETS), -ndtri(miss / 2))
    for _ in range(_BISECTIONS):
        margin = (low + high) / 2
        short = ndtr(-margin) + ndtr(-margin - 2 * _OFFSETS) > miss
        low = np.where(short, margin, low)
        high = np.where(short, high, margin)
    return high


def _pointwise_miss(path: Design, covariance: Floats, miss: float) -> float:
    """The rate at each point that gives the rate `miss` over the whole curve.

    Rice's formula bounds the chance that a standardised process leaves ±z by 2Φ(-z) + (L/π) exp(-z²/2),
    where L is the length of the path that it traces on the unit sphere.
    """
    from scipy.special import ndtr

    deviation = np.sqrt(np.maximum(path.variance(covariance[:, : path.width]), _TINY**2))
    between = np.zeros(len(deviation) - 1)
    for a, b in np.ndindex(path.order, path.order):
        left, right = path.first[:-1] + a, path.first[1:] + b
        between += (
            path.bands[a, :-1] * path.bands[b, 1:] * covariance[np.minimum(left, right), np.abs(left - right)]
        )
    correlation = between / deviation[1:] / deviation[:-1]
    length = np.arccos(np.clip(correlation, -1, 1)).sum()
    z = np.linspace(10, 0, 1001)
    rate = 2 * ndtr(-z)
    return float(np.interp(miss, rate + length / np.pi * np.exp(-z * z / 2), rate))


def _fine_path(design: Design) -> Design:
    """The design at a few of its times in each knot interval, in order."""
    steps = np.diff(design.t)
    if not ((steps > 0).all() or (steps < 0).all()):
        design = design.stretch(np.argsort(design.t))
    starts = np.flatnonzero(np.diff(design.first, prepend=-1))
    offsets = design.run[starts, None].astype(np.int64) * np.arange(_PATH_POINTS) // _PATH_POINTS
    return design.stretch(np.unique(np.append(starts[:, None] + offsets, len(design.t) - 1)))
