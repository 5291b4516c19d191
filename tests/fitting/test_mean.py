"""The reported mean."""

import numpy as np

import face

from ..reference import rms


def test_mean_is_smooth_but_keeps_a_narrow_peak():
    data = face.simulate.curves(1, 100, 5000, seed=0)
    signal, peak = data.signal.mean(axis=0), 20 * np.exp(-(((data.t - 0.4) / 0.001) ** 2))
    assert rms(np.diff(face.fit(data.Y).mean)) < 0.01 * rms(np.diff(data.Y.mean(axis=0)))
    mean = face.fit(data.Y + peak).mean
    assert np.abs(mean - signal - peak).max() < 1
    assert rms(mean - signal - peak) < 0.3 * rms(data.Y.mean(axis=0) - signal)
