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


def test_points_that_few_curves_observe_count_for_less():
    errors = []
    for seed in range(6):
        data = face.simulate.curves(1, 200, 500, seed=seed)
        Y = data.Y + np.sin(9 * data.t)
        Y[4:, 101:250:2] = np.nan
        errors.append(rms(face.fit(Y).mean - np.sin(9 * data.t) - data.signal.mean(axis=0)))
    assert np.mean(errors) < 0.025  # 0.016; and 0.04 if all counted alike
