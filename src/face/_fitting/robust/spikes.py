"""How high a lone value must stand to be a spike, at each point of the grid."""

import numpy as np

from ..._summaries.spikes import Spikes, find_spikes, sample_heights
from ..._typing import Flags, Floats, Integers, Sliceable

_SAMPLE = 2**16  # values whose heights give the limits, or four points of every curve if that is more
_PER_STRETCH = 1000  # of those share a limit
# The limit continues the tail from these two quantiles, as a power law, by this many steps as long as theirs.
# So it is about 7 standard deviations for normal noise, and far out for skewed counts.
_QUANTILES = 0.85, 0.97
_STEPS = 2
_LEAST_FACTOR = 3.2  # over the upper quantile; small counts have quantiles that tie
# Where curves often jump, as coarsely rounded ones do, two jumps in a row look like a spike. So a spike must
# also be isolated from the heights that all but a few windows have.
_JUMPS = 0.99
_ROUNDING = 1e-6  # of the greatest typical height; noise-free stretches have no spikes of that size
_MOST_SPIKES = 0.015  # of the values; anything more common is the nature of the data
_BY_CHANCE = 1e-3  # that any point has so many spikes that they pass for a real peak


def choose_spikes(curves: Sliceable, counted: Flags) -> tuple[Floats, Spikes]:
    """The limit at each point, and the spikes that pass it. Only the `counted` curves set the limits."""
    n_points = curves.shape[1]
    n_sampled = int(np.clip(_SAMPLE // counted.sum(), 4, n_points)) if n_points > 4 else n_points
    columns = (2 * np.arange(n_sampled) + 1) * n_points // (2 * n_sampled)
    heights = sample_heights(curves, columns)[counted]
    n_stretches = int(np.clip(np.count_nonzero(~np.isnan(heights[..., 0])) // _PER_STRETCH, 1, n_sampled))
    stretches = np.array_split(np.arange(n_sampled), n_stretches)
    uppers, limits = np.array([_limit(heights[:, stretch]) for stretch in stretches]).T
    limits = np.maximum(limits, _ROUNDING * uppers.max())
    centres = np.array([columns[stretch].mean() for stretch in stretches])
    limits = limits[np.searchsorted((centres[1:] + centres[:-1]) / 2, np.arange(n_points))]

    spikes = find_spikes(curves, limits)
    per_point = np.bincount(spikes.columns[counted[spikes.rows]], minlength=n_points)
    limits[_shared(per_point)] = np.inf
    if per_point[np.isfinite(limits)].sum() > _MOST_SPIKES * counted.sum() * n_points:
        limits[:] = np.inf
    return limits, spikes.where(np.isfinite(limits[spikes.columns]))


def _limit(heights: Floats) -> tuple[float, float]:
    own, beside = heights[~np.isnan(heights[..., 0])].T
    lower, upper = np.quantile(own, _QUANTILES).tolist() if len(own) else (0.0, 0.0)
    if not lower > 0:
        return upper, np.inf
    beyond_tail = upper * max((upper / lower) ** _STEPS, _LEAST_FACTOR)
    return upper, max(beyond_tail, float(np.quantile(beside, _JUMPS)))


def _shared(per_point: Integers) -> Flags:
    """Points at which too many curves have a spike for chance, and their neighbours: a real, narrow peak."""
    from scipy.special import pdtrc  # slow to import

    shared = np.zeros(len(per_point), bool)
    while per_point[~shared].any():
        chances = pdtrc(np.arange(per_point.max()), per_point[~shared].mean())  # of more than so many
        found = ~shared & (per_point > max(int(np.sum(chances >= _BY_CHANCE / len(per_point))), 1))
        if not found.any():
            break
        shared |= found
    return np.convolve(shared, np.ones(3), "full")[1:-1] > 0
