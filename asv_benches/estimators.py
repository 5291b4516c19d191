"""Time, memory and accuracy of every estimator."""

from functools import partial

import numpy as np
import scipy.sparse

import face

from .common import curves, extra_bytes, ratio, with_gaps

NAMES = "fit", "gaps", "scattered", "irregular", "structured", "multilevel", "ssvd", "ssmooth", "accumulator"


def estimator(name, Y):
    """A call that fits three components to (a version of) Y, and returns an FPCA."""
    n_curves, n_points = Y.shape
    t = np.arange(1, n_points + 1) / n_points
    if name in ("gaps", "scattered"):
        return partial(face.fit, with_gaps(Y, "stretches" if name == "gaps" else name), t, n_components=3)
    if name == "irregular":
        kept = np.random.default_rng(0).random(Y.shape) < 0.2
        values, times = [y[k] for y, k in zip(Y, kept, strict=True)], [t[k] for k in kept]
        return partial(face.fit_irregular, values, times, t=t, n_components=3)
    if name == "structured":
        H = scipy.sparse.identity(n_curves) / n_curves
        return partial(face.fit_structured, Y - Y.mean(axis=0), H, t, n_components=3)
    if name == "multilevel":
        return lambda: face.fit_multilevel(Y, np.arange(n_curves) // 2, t=t, n_components=3).within
    if name == "accumulator":
        return lambda: face.Accumulator(t).update(Y[::2]).update(Y[1::2]).fit(n_components=3)
    return partial(getattr(face, name), Y, t, n_components=3)


class Estimators:
    params = NAMES
    param_names = ("estimator",)

    def setup(self, name):
        self.call = estimator(name, curves(500, 10_000))

    def time_fit(self, name):
        self.call()

    def peakmem_fit(self, name):
        self.call()

    def track_extra_memory(self, name):
        return extra_bytes(self.call)

    track_extra_memory.unit = "bytes"

    def track_eigenfunction_error(self, name):
        found, truth = self.call().eigenfunctions, face.simulate.curves(1, 1, 10_000).eigenfunctions
        return float(np.sum(2 - 2 * np.abs(np.mean(found * truth, axis=1))))

    track_eigenfunction_error.unit = "integrated squared error"


class LevelsWithGaps:
    def track_ratio_to_fit(self):
        subject = np.arange(200) // 2
        shared = face.simulate.curves(2, 100, 2000, seed=1).signal[subject]
        Y = with_gaps(curves(200, 2000) + shared, "stretches")
        return ratio(
            partial(face.fit_multilevel, Y, subject, adaptive=True), partial(face.fit, Y, adaptive=True)
        )

    track_ratio_to_fit.unit = "times the adaptive fit"


class Methods:
    params = (False, True)
    param_names = ("gaps",)

    def setup(self, gaps):
        self.Y = with_gaps(curves(200, 10_000), "stretches") if gaps else curves(200, 10_000)
        self.model = face.fit(self.Y)
        self.model.bands(self.Y[0])

    def time_transform(self, gaps):
        self.model.transform(self.Y)

    def time_predict(self, gaps):
        self.model.predict(self.Y)

    def time_bands(self, gaps):
        self.model.bands(self.Y)


class Serving:
    params = (False, True)
    param_names = ("gap",)

    def setup(self, gap):
        Y = curves(200, 10_000)
        self.model = face.fit(Y)
        self.complete = Y[0]
        self.curve = np.where(np.arange(10_000) // 650 == 7, np.nan, Y[0]) if gap else Y[0]
        self.model.transform(self.curve)

    def track_ratio_to_numpy(self, gap):
        model = self.model
        return ratio(
            lambda: model.transform(self.curve), lambda: model.eigenfunctions @ (self.complete - model.mean)
        )

    track_ratio_to_numpy.unit = "times eigenfunctions @ (y - mean)"
