"""The knots and the default grid, which follow the pooled times."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Integers

_GROWTH = 2.5  # a knot interval is at most this many times its neighbour, so a far time spoils no other
_STRAYS = 0.01  # a stretch with no data is left out of the default grid if it cuts off at most this share
_VOID = 0.5  # of the values, and is longer than this share of the rest


@dataclass(frozen=True)
class Pooled:
    """The distinct times, rising; the weight of the values at each; and each value's place among them."""

    times: Floats
    weights: Floats
    places: Integers

    @classmethod
    def of(cls, times: Floats, weights: Floats) -> "Pooled":
        """From the time and the weight of every value."""
        distinct, places = np.unique(times, return_inverse=True)
        totals = np.bincount(places, weights)
        counted = totals > 0  # values of no weight take the place of a neighbour
        return cls(
            distinct[counted], np.asarray(totals[counted], float), np.maximum(counted.cumsum() - 1, 0)[places]
        )

    @property
    def extent(self) -> float:
        """A length of the data's domain that a few far times do not change."""
        low, high = np.interp([0.05, 0.95], self._shares(self.weights), self.times)
        return float(high - low) / 0.9

    def share_below(self, times: Floats) -> Floats:
        """The share of the values that come before each of these times."""
        return np.asarray(np.interp(times, self.times, self._shares(self.weights)))

    @staticmethod
    def _shares(weights: Floats) -> Floats:
        middles = weights.cumsum() - weights / 2
        return np.asarray((middles - middles[0]) / (middles[-1] - middles[0]))

    def core(self) -> tuple[float, float]:
        """The first and last time, but for a few strays beyond a long stretch with no data."""
        shares = self.weights.cumsum() / self.weights.sum()
        allowed = max(_STRAYS, 1.5 * self.weights.min() / self.weights.sum())
        low = int(shares.searchsorted(allowed))
        high = max(int(shares.searchsorted(1 - allowed)), low)
        length = self.times[high] - self.times[low]
        voids = np.flatnonzero(np.diff(self.times) > _VOID * length) if length else np.empty(0, int)
        first = voids[voids < low].max(initial=-1) + 1
        last = voids[voids >= high].min(initial=len(self.times) - 1)
        return float(self.times[first]), float(self.times[last])

    def breakpoints(self, intervals: int, start: float, stop: float) -> Floats:
        """About this many intervals at quantiles of the times, and more where they would grow abruptly."""
        intervals = min(intervals, len(self.times) - 1)
        # A time that many curves share, such as a first visit, needs only one knot.
        shares = self._shares(np.minimum(self.weights, self.weights.sum() / (2 * intervals)))
        breaks = np.interp(np.linspace(0, 1, intervals + 1), shares, self.times)
        breaks[[0, -1]] = start, stop
        for _ in range(intervals):
            lengths = np.diff(breaks)
            neighbours = np.minimum(np.append(np.inf, lengths[:-1]), np.append(lengths[1:], np.inf))
            k = int((lengths / neighbours).argmax())
            step = max(_GROWTH * neighbours[k], lengths[k] / _GROWTH**intervals)
            if lengths[k] < 2 * step:
                break
            from_left = k > 0 and neighbours[k] == lengths[k - 1]
            breaks = np.insert(breaks, k + 1, breaks[k] + step if from_left else breaks[k + 1] - step)
        return np.asarray(breaks)
