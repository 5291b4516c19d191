"""Bands."""

import pickle

import numpy as np
import pytest

import face
from asv_benches.common import like_measured

from ..reference import assert_close


@pytest.mark.parametrize(("n_curves", "scale"), [(50, 1.0), (50, 1e4), (200, 10.0)])
def test_bands_cover(n_curves, scale):
    covered, inside, whole = [], [], []
    for seed in range(800 // n_curves):
        data = face.simulate.curves(1, n_curves, 1000, seed=seed)
        Y, signal = scale * face.simulate.gaps(data.Y, seed=seed), scale * data.signal
        model = face.fit(Y, knots=35)
        lower, upper = model.bands(Y)
        assert_close((lower + upper) / 2, model.predict(Y))
        hit = (lower < signal) & (signal < upper)
        covered.append(hit.mean())
        inside.append(hit[np.isnan(Y)].mean())
        lower, upper = model.bands(Y[:30], simultaneous=True)
        whole.append(((lower < signal[:30]) & (signal[:30] < upper)).all(axis=1).mean())
    assert 0.92 < np.mean(covered) < 0.98
    assert 0.92 < np.mean(inside) < 0.98
    assert 0.9 < np.mean(whole) < 0.995


@pytest.mark.parametrize("kind", ["complete", "gaps", "channels", "saved"])
def test_bands_hold_the_signal_that_is_finer_than_the_knots(kind):
    """With so many points that is half of the error."""
    data = face.simulate.curves(4, 100, 20_000, seed=0)
    Y, signal = face.simulate.gaps(data.Y, seed=0) if kind == "gaps" else data.Y, data.signal
    if kind == "channels":
        Y, signal = (x.reshape(50, 2, -1) for x in (Y, signal))
    model = face.fit_channels(Y) if kind == "channels" else face.fit(Y)
    lower, upper = (pickle.loads(pickle.dumps(model)) if kind == "saved" else model).bands(Y[:30])
    assert 0.92 < np.mean((lower < signal[:30]) & (signal[:30] < upper)) < 0.98


def test_bands_widen_in_gaps():
    data = face.simulate.curves(3, 100, 1000, noise_variance=0.01, seed=0)
    model, y = face.fit(data.Y), data.Y[0].copy()
    y[400:600] = np.nan
    widths = np.diff(model.bands(y), axis=0).ravel()
    assert widths[500] > 2 * np.median(widths)


@pytest.mark.parametrize("options", [{}, {"noise": True}, {"simultaneous": True}])
def test_many_complete_curves_get_the_bands_that_each_gets_alone(options):
    Y = like_measured(40, 150)
    model = face.fit(Y, adaptive=True, pve=1)
    alone = np.hstack([model.bands(Y[[row]], **options) for row in range(len(Y))])
    assert_close(np.array(model.bands(Y, **options)), alone, 1e-7)
