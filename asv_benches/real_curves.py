"""What gaps, odd times, uneven noise, spikes and many channels cost. The large cases hold gigabytes."""

import warnings
from functools import partial

import numpy as np

import face

from .common import (
    activity,
    channels,
    cold_fit,
    curves,
    extra_bytes,
    one_read,
    ratio,
    skip_unless_released,
    sparse_subjects,
    with_gaps,
    with_spikes,
)


class Gaps:
    params = (((500, 10_000), (20_000, 1440)), ("stretches", "scattered"))
    param_names = ("shape", "pattern")
    timeout = 900

    def setup(self, shape, pattern):
        self.complete = curves(*shape)
        self.Y = with_gaps(self.complete, pattern)

    def track_ratio_to_complete(self, shape, pattern):
        return ratio(partial(face.fit, self.Y), partial(face.fit, self.complete), rounds=3)

    track_ratio_to_complete.unit = "complete fits"

    def track_extra_memory(self, shape, pattern):
        return extra_bytes(partial(face.fit, self.Y)) / self.Y.nbytes

    track_extra_memory.unit = "share of Y"


class LargeGaps(Gaps):
    params = (((2000, 100_000),), ("stretches", "scattered"))


class GapsAtNight:
    def setup(self):
        warnings.simplefilter("ignore", face.FaceWarning)  # the noise is uneven, as in real counts

    def track_ratio_to_complete(self):
        Y = activity()
        return ratio(
            partial(face.fit, Y), partial(face.fit, np.where(np.isnan(Y), np.nanmean(Y), Y)), rounds=3
        )

    track_ratio_to_complete.unit = "complete fits"


class LargeBasis:
    def track_gaps_ratio_to_complete(self):
        Y = curves(50, 20_000)
        calls = (partial(cold_fit, own, knots=1000) for own in (with_gaps(Y, "stretches"), Y))
        return ratio(*calls, rounds=3)

    track_gaps_ratio_to_complete.unit = "complete cold fits with 1,000 knots"


class Sparse:
    params = (1000, 10_000)
    param_names = ("subjects",)
    rounds = 1
    repeat = 3

    def setup(self, n_subjects):
        if not hasattr(face.FPCA, "bands_irregular"):
            raise NotImplementedError("no model for sparse curves")
        self.values, self.times, self.ids = sparse_subjects(n_subjects)

    def time_fit(self, n_subjects):
        face.fit_irregular(self.values, self.times, ids=self.ids)


class LargeSparse(Sparse):
    params = (100_000,)


class LargeOptions:
    params = ("adaptive", "robust", "robust, with spikes")
    param_names = ("option",)

    def setup(self, case):
        option, _, spikes = case.partition(",")
        skip_unless_released(option)
        self.Y = with_spikes(curves(2000, 100_000)) if spikes else curves(2000, 100_000)
        self.fit = partial(face.fit, self.Y, **{option: True})

    def track_ratio_to_one_read(self, case):
        return ratio(self.fit, one_read(self.Y))

    track_ratio_to_one_read.unit = "times Y @ ones"

    def track_extra_memory(self, case):
        return extra_bytes(self.fit) / self.Y.nbytes

    track_extra_memory.unit = "share of Y"


class Channels:
    """The shape of the Canadian weather data: temperature and rain on each day at 35 stations."""

    def setup(self):
        skip_unless_released("fit_channels")
        self.Y = channels(35, 2, 365)

    def time_fit(self):
        face.fit_channels(self.Y)


class LargeChannels:
    def setup(self):
        skip_unless_released("fit_channels")
        self.Y = channels(200, 64, 10_000)

    def track_ratio_to_one_read(self):
        return ratio(partial(face.fit_channels, self.Y), one_read(self.Y))

    track_ratio_to_one_read.unit = "times Y @ ones"

    def track_extra_memory(self):
        return extra_bytes(partial(face.fit_channels, self.Y)) / self.Y.nbytes

    track_extra_memory.unit = "share of Y"
