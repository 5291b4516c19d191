"""S-Smooth, and what it shares with SSVD."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import face

from .. import reference
from ..reference import assert_close, assert_same_functions

UNEVEN = 3 + np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 40))


@pytest.mark.parametrize("smoothing", [0.01, 30.0])
def test_ssmooth_is_scipys_smoothing_spline(smoothing):
    Y = face.simulate.curves(1, 25, 40, seed=0).Y
    model = face.ssmooth(Y, UNEVEN, smoothing=smoothing, n_components=4)
    values, functions = reference.eigenpairs(
        np.cov(reference.spline_matrix(UNEVEN, smoothing) @ Y.T, bias=True), UNEVEN
    )
    assert_allclose(model.eigenvalues, values[:4], rtol=1e-8)
    assert_same_functions(model.eigenfunctions, functions[:4], 1e-7)


@pytest.mark.parametrize("place", [0, 20, 37])
def test_times_that_nearly_coincide(place):
    Y, t = face.simulate.curves(1, 25, 40, seed=0).Y, UNEVEN.copy()
    values = []
    for spacing in 1e-9, 0.01:
        t[place : place + 3] = t[place] + spacing * np.arange(3)
        values.append(face.ssmooth(Y, t, smoothing=3.0, n_components=3).eigenvalues)
    expected = reference.eigenpairs(np.cov(reference.spline_matrix(t, 3.0) @ Y.T, bias=True), t)[0][:3]
    assert_allclose(values[1], expected, rtol=1e-6)
    assert_allclose(values[0], expected, rtol=0.02)


def test_ssmooth_gives_each_curve_its_own_gcv():
    Y = np.sin(np.outer([0.2, 0.4, 0.8], UNEVEN)) + np.random.default_rng(1).normal(0, 0.2, (3, 40))
    roughness, axes = np.linalg.eigh(np.linalg.inv(reference.spline_matrix(UNEVEN, 1.0)) - np.eye(40))
    kept = 1 / (1 + np.outer(np.geomspace(1e-8, 1e8, 60_000), roughness))
    best = ((1 - kept) ** 2 @ (Y @ axes).T ** 2 / (40 - kept.sum(axis=1, keepdims=True)) ** 2).argmin(axis=0)
    smooth = (Y @ axes * kept[best]) @ axes.T
    model = face.ssmooth(Y, UNEVEN, center=False, pve=1)
    assert_allclose(model.eigenvalues, reference.eigenpairs(smooth.T @ smooth / 3, UNEVEN)[0][:3], rtol=1e-3)


@pytest.mark.parametrize("estimator", [face.ssvd, face.ssmooth])
def test_same_conventions_as_fit(estimator, data, gappy):
    model = estimator(data.Y, n_components=3)
    assert_close(model.transform(data.Y), model.scores)
    assert reference.rms(model.predict(gappy) - data.signal) < 0.3
    assert_close(estimator(1e-9 * data.Y + 1e-3, n_components=3).scores, 1e-9 * model.scores, 1e-7)
    epoch = estimator(data.Y[:, ::-1], 1.7e9 - np.arange(240.0), n_components=3)
    assert_close(epoch.eigenvalues / 240, model.eigenvalues, 1e-2)
    with pytest.raises(ValueError, match=r"NaN.*face\.fit"):
        estimator(gappy)
