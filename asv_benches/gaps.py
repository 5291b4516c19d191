"""What gaps cost a fit in time, memory and accuracy."""

from functools import partial

import numpy as np

import face

from .common import curves, extra_bytes, many_peaks, medians, ratio, skip_unless_released, slope, with_gaps


class OneMissingValue:
    params = (((30, 48), (150, 700), (2000, 3000)), (False, True))
    param_names = ("shape", "adaptive")

    def setup(self, shape, adaptive):
        skip_unless_released("adaptive")

    def track_ratio(self, shape, adaptive):
        Y, fit = curves(*shape), partial(face.fit, adaptive=adaptive, n_components=3)
        return ratio(partial(fit, with_gaps(Y, "one")), partial(fit, Y))

    track_ratio.unit = "times the complete fit"


class GapsSlope:
    """The adaptive fit with gaps, of three components with narrow peaks, as I or J grows sixteenfold."""

    params = (("curves", "points"), ("stretches", "drop-out"))
    param_names = ("axis", "pattern")
    timeout = 900
    sizes = 1, 4, 16

    def setup(self, axis, pattern):
        skip_unless_released("adaptive")
        shapes = [(200 * k, 4000) if axis == "curves" else (200, 4000 * k) for k in self.sizes]
        gappy = [with_gaps(many_peaks(*shape)[1], pattern) for shape in shapes]
        self.fits = [partial(face.fit, Y, adaptive=True) for Y in gappy]

    def track_time(self, axis, pattern):
        return slope(self.sizes, list(medians(dict(enumerate(self.fits)), rounds=3).values()))

    def track_extra_memory(self, axis, pattern):
        return slope(self.sizes, [extra_bytes(fit) for fit in self.fits])

    track_time.unit = track_extra_memory.unit = "log-log slope"


class FewLongCurves:
    params = ("smooth", "peaks")
    param_names = ("components",)

    def setup(self, components):
        skip_unless_released("adaptive")

    def track_extra_memory(self, components):
        Y = with_gaps(
            curves(8, 100_000) if components == "smooth" else many_peaks(8, 100_000)[1], "stretches"
        )
        return extra_bytes(partial(face.fit, Y, adaptive=True)) / Y.nbytes

    track_extra_memory.unit = "times Y"


class LateStarts:
    """Two bumps, of which four curves in five lack the first."""

    def setup(self):
        skip_unless_released("adaptive")
        rng, t = np.random.default_rng(0), (np.arange(200) + 0.5) / 200
        shapes = np.exp(-0.5 * ((t - np.c_[[0.15, 0.7]]) / 0.05) ** 2)
        scores = rng.normal(size=(600, 2)) * [1, 2]
        self.whole = scores @ shapes + rng.normal(0, 0.03, (600, 200))
        self.Y = np.where((np.arange(600)[:, None] % 5 > 0) & (t < 0.35), np.nan, self.whole)
        self.shown = scores[::5, 0].var() * np.mean(shapes[0] ** 2)
        self.model = face.fit(self.Y, adaptive=True, n_components=2)

    def track_eigenvalue_error(self):
        return 1 + abs(self.model.eigenvalues[1] / self.shown - 1)

    track_eigenvalue_error.unit = "1 plus the relative error"

    def track_misses(self):
        filled, std = self.model.impute(self.Y, return_std=True)
        return float(np.mean((np.abs(filled - self.whole) > 1.96 * std)[np.isnan(self.Y)]))

    track_misses.unit = "share outside the 95% intervals"
