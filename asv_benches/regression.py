"""Curves on covariates, with their simultaneous bands."""

import numpy as np

import face

from .common import curves, extra_bytes, many_peaks, one_read, ratio, skip_unless_released, with_gaps


def study(n_curves, n_points, kind):
    """Curves in groups of four, and five covariates. Their effects are zero, or all have narrow peaks."""
    Y, X = curves(n_curves, n_points), np.random.default_rng(1).normal(size=(n_curves, 5))
    if kind == "peaks":
        peaks = many_peaks(1, n_points)[0][[0, 1, 2, 0, 1, 2]]
        for row, covariates in zip(Y, X, strict=True):
            row += np.append(covariates, 5) @ peaks
    return with_gaps(Y, "stretches") if kind == "gaps" else Y, X, np.arange(n_curves) // 4


def with_bands(Y, X, groups):
    return face.regress(Y, X, groups=groups).interval(simultaneous=True)


class Regression:
    params = ("400 x 100", "2000 x 100000"), ("smooth", "peaks", "gaps")
    param_names = "size", "effects"
    timeout = 300

    def setup(self, size, kind):
        skip_unless_released("regress")
        self.study = study(*map(int, size.split(" x ")), kind)

    def time_regress(self, size, kind):
        with_bands(*self.study)

    def track_ratio_to_one_read(self, size, kind):
        return ratio(lambda: with_bands(*self.study), one_read(self.study[0]))

    track_ratio_to_one_read.unit = "times Y @ ones"

    def track_extra_memory(self, size, kind):
        return extra_bytes(lambda: with_bands(*self.study)) / self.study[0].nbytes

    track_extra_memory.unit = "times Y"
