"""Credible bands about a prediction that need not be the posterior mean."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from .._inputs.options import check_level
from .._kernels.bands import widen
from .._runtime.threads import threads_for
from .._splines.design import Design
from .._typing import Floats
from .prediction import Predictor, Signals

_OFFSETS = np.linspace(0, 4, 161)  # in standard deviations; beyond, only the nearer tail matters
_BISECTIONS = 24  # give a margin to seven digits
_HEIGHTS = np.linspace(10, 0, 1001)  # in standard deviations, at which the chance of leaving a band is tabled


class Bands:
    """Bands at the points of `design` that hold the signal, or with `noise` a new value, with chance `level`.

    Simultaneous bands hold for each line by itself.

    Attributes
    ----------
    covariance_width
        How wide a band of each posterior covariance `around` needs.
    """

    def __init__(
        self, predictor: Predictor, design: Design, level: float, simultaneous: bool, noise: bool
    ) -> None:
        check_level(level)
        self._design = design
        self._level = level
        self._simultaneous = simultaneous
        self._noise_variance = predictor.model.prior.noise
        self._outside = _outside_coefficients(predictor, design, noise)
        self._lines = [
            line
            for line in design.lines
            if line.design.n_points and line.coefficients.stop > line.coefficients.start
        ]
        self._paths = [line.design.path() if simultaneous and not noise else None for line in self._lines]
        steps = [np.abs(np.diff(path.first)).max(initial=0) for path in self._paths if path is not None]
        self.covariance_width = design.width + int(max(steps, default=0))

    def around(self, batches: Iterable[Signals], mean: Floats, n_curves: int) -> tuple[Floats, Floats]:
        """The lower and upper ends for so many curves, which have this mean at the points."""
        lower, upper = np.empty((2, n_curves, len(mean)))
        for signals in batches:
            widths = self._half_widths(signals)
            centre = self._design.expand(signals.predicted) + mean
            lower[signals.rows] = centre - widths
            upper[signals.rows] = centre + widths
        return lower, upper

    def _half_widths(self, signals: Signals) -> Floats:
        """A row for each curve. It allows for what the prediction leaves out of the posterior mean."""
        widths = self._design.expand(signals.means - signals.predicted)
        variances = self._design.variances(signals.covariances)
        variances += self._outside
        variances = np.broadcast_to(variances, widths.shape)
        factors = self._noise_variance * signals.noise_factors
        for line, path in zip(self._lines, self._paths, strict=True):
            if path is not None:
                margins = _margins(
                    _pointwise_misses(path, signals.covariances[:, line.coefficients], 1 - self._level)
                )
            else:  # Šidák's (1967) bound holds whatever the correlations
                margins = _common_margins(self._level, line.design.n_points if self._simultaneous else 1)
            margins = np.broadcast_to(margins, (len(widths), len(_OFFSETS)))
            on_line = widths[:, line.points]
            widen(
                on_line,
                variances[:, line.points],
                factors,
                margins,
                _OFFSETS[1],
                threads_for(8 * on_line.size),
            )
        return widths


def _outside_coefficients(predictor: Predictor, design: Design, noise: bool) -> Floats | float:
    """The variance over σ² that a band must hold beside a spline's: all the prior's noise, or its signal."""
    model = predictor.model
    if noise:
        return model.design.relative_noise(design) / model.inflation
    if predictor.remainder is None:
        return 0.0
    return np.asarray(design.variance_curve(predictor.remainder).clip(0, model.design.relative_noise(design)))


@lru_cache(maxsize=8)
def _common_margins(level: float, n_points: int) -> Floats:
    """The margins with which so many independent points all hold with the chance `level`."""
    return _margins(-np.expm1(np.log([level]) / n_points))


def _margins(misses: Floats) -> Floats:
    """For each chance of a miss and each offset, the m with P(|offset + Z| > offset + m) = that chance."""
    from scipy.special import ndtr, ndtri  # slow to import, and only bands need it

    miss = misses[:, None]
    low, high = -ndtri(miss), -ndtri(miss / 2)
    for _ in range(_BISECTIONS):
        margin = (low + high) / 2
        short = ndtr(-margin) + ndtr(-margin - 2 * _OFFSETS) > miss
        low = np.where(short, margin, low)
        high = np.where(short, high, margin)
    return np.asarray(high)


def _pointwise_misses(path: Design, covariances: Floats, miss: float) -> Floats:
    """For each covariance, the rate at each point that gives the rate `miss` over the whole curve.

    Rice's formula bounds the chance that a standardised process leaves ±z by 2Φ(-z) + (L/π) exp(-z²/2),
    where L is the length of the path that it traces on the unit sphere.
    """
    from scipy.special import ndtr

    deviations = np.sqrt(np.maximum(path.variances(covariances), 1e-300))
    between = np.zeros((len(deviations), path.n_points - 1))
    for a, b in np.ndindex(path.order, path.order):
        left, right = path.first[:-1] + a, path.first[1:] + b
        entries = covariances[:, np.minimum(left, right), np.abs(left - right)]
        between += path.bands[a, :-1] * path.bands[b, 1:] * entries
    correlations = between / deviations[:, 1:] / deviations[:, :-1]
    lengths = np.arccos(correlations.clip(-1, 1)).sum(axis=1)

    rates = 2 * ndtr(-_HEIGHTS)
    bounds = rates + np.outer(lengths / np.pi, np.exp(-(_HEIGHTS**2) / 2))
    above = np.count_nonzero(bounds < miss, axis=1).clip(1, len(rates) - 1)
    low, high = (bounds[np.arange(len(bounds)), place] for place in (above - 1, above))
    return np.asarray(
        rates[above - 1] + (rates[above] - rates[above - 1]) * ((miss - low) / (high - low)).clip(0, 1)
    )
