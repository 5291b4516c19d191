"""Several channels at once."""

import pickle

import dask.array as da
import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from numpy.testing import assert_allclose

import face

from .. import reference
from ..reference import assert_close, assert_same_functions, coverage, pca_prediction, rms

T = np.linspace(0, 1, 120)
UNITS = np.c_[[1.0, 10.0, 100.0]]


def three_channels(n_curves, seed=0):
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(n_curves, 3)) * [2, 1, 0.5]
    X = np.stack([scores @ np.sin(np.outer([3, 7, 12], T) + k) for k in range(3)], axis=1)
    return X * UNITS, (X + rng.normal(0, 0.3, X.shape)) * UNITS


X, Y = three_channels(100)


def joined(model):
    return np.hstack([channel.eigenfunctions for channel in model.channels.values()])


@pytest.mark.parametrize("n_curves", [20, 100])
def test_matches_the_dense_formula(n_curves):
    grids = {"a": T, "b": np.sort(np.random.default_rng(0).random(60))}
    curves = {"a": Y[:n_curves, 0], "b": Y[:n_curves, 1, ::2]}
    model = face.fit_channels(curves, grids, scale=[2, 0.1], knots=12, smoothing=3.0, n_components=4)
    S = scipy.linalg.block_diag(*(reference.smoother(t, 3.0, 12) for t in grids.values()))
    root = np.concatenate(
        [factor * np.gradient(t) ** 0.5 for factor, t in zip([2, 0.1], grids.values(), strict=True)]
    )
    values, vectors = np.linalg.eigh(
        S @ np.cov(np.hstack([*curves.values()]).T, bias=True) @ S * np.outer(root, root)
    )
    assert_allclose(model.eigenvalues, values[::-1][:4], rtol=1e-8)
    assert_same_functions(joined(model), vectors.T[::-1][:4] / root, 1e-7)
    assert_close(model.transform(curves), model.scores)
    assert model.predict(curves)["b"].shape == (n_curves, 60)


def test_one_channel_is_fit():
    model, expected = face.fit_channels(Y[:, :1], T, scale=False), face.fit(Y[:, 0], T)
    assert_close(model.eigenvalues, expected.eigenvalues)
    assert_close(model.scores, expected.scores)
    assert_close(joined(model), expected.eigenfunctions)
    assert_close(model.predict(Y[:, :1])[:, 0], expected.predict(Y[:, 0]))


@pytest.mark.parametrize("options", [{}, {"adaptive": True}, {"robust": True}])
@pytest.mark.parametrize("gaps", [False, True])
def test_units_and_order_of_channels_do_not_matter(options, gaps):
    lacking = np.random.default_rng(0).random((100, 3, 1)) < 0.1
    curves = np.where(gaps & lacking & ~lacking.all(axis=1, keepdims=True), np.nan, Y)
    model = face.fit_channels(curves, knots=15, **options)
    other = face.fit_channels((curves * np.c_[[1e6, 1, 1e-3]])[:, ::-1], knots=15, **options)
    assert_close(other.scores, model.scores, 1e-6)
    assert_close(other.channels[2].eigenfunctions, 1e6 * model.channels[0].eigenfunctions, 1e-6)
    assert model.eigenvalues.sum() == pytest.approx(3, rel=0.02)


def test_no_smoothing_across_the_seam():
    """A step between two channels changes nothing but their means."""
    steps = np.c_[[0, 50, -50]]
    level, stepped = (face.fit_channels(Y / UNITS + offset, scale=False) for offset in (0, steps))
    fitted = stepped.inverse_transform(stepped.scores) - steps
    assert_close(fitted, level.inverse_transform(level.scores))
    plain = pca_prediction((Y / UNITS).reshape(100, -1), 3).reshape(Y.shape)
    assert rms(fitted - X / UNITS) < 0.7 * rms(plain - X / UNITS)


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_missing_channel_is_predicted_from_the_others(tmp_path, adaptive):
    signal, curves = three_channels(1000)
    whole = face.fit_channels(curves, adaptive=adaptive, knots=20)
    curves[:100, 1] = np.nan
    model = face.fit_channels(curves, adaptive=adaptive, knots=20)
    assert rms((model.predict(curves) - signal)[:100, 1]) < 0.1 * signal[:, 1].std()
    assert_allclose(model.eigenvalues, whole.eigenvalues, rtol=0.05)
    lower, upper = model.bands(curves)
    assert 0.92 < coverage((lower[:100, 1], upper[:100, 1]), signal[:100, 1]) < 0.98
    assert_close(model.transform({0: curves[:5, 0], 2: curves[:5, 2]}), model.scores[:5])
    model.save(tmp_path / "model.npz")
    for loaded in face.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model)):
        assert_close(loaded.bands(curves), (lower, upper), 1e-12)


def test_a_flat_channel():
    curves = np.concatenate([Y, np.broadcast_to(T**2, (100, 1, 120))], axis=1)
    with pytest.warns(face.FaceWarning, match=r"\[3\] do not vary"):
        model = face.fit_channels(curves)
    assert_close(model.scores, face.fit_channels(Y).scores)
    assert_close(pickle.loads(pickle.dumps(model)).bands(curves)[0][:, 3], curves[:, 3], 1e-6)


def test_weights_and_spikes():
    weights = np.arange(100) % 3
    expected = face.fit_channels(Y.repeat(weights, axis=0))
    assert_close(face.fit_channels(Y, sample_weight=weights).scores.repeat(weights, axis=0), expected.scores)
    spoiled = Y.copy()
    spoiled[np.arange(10), 0, np.arange(10) * 9] += 100
    spoiled[50, 2] += 3000 * T**4
    assert rms((face.fit_channels(spoiled, robust=True).predict(spoiled) - X)[:50] / UNITS) < 0.05


def test_sources(tmp_path):
    expected, computed = face.fit_channels(Y), []
    lazy = da.from_array(Y, (50, -1, -1)).map_blocks(
        lambda b: computed.append(1) or b, meta=np.empty((0, 0, 0))
    )
    labelled = xr.DataArray(
        Y, dims=("trial", "axis", "t"), coords={"axis": list("xyz"), "trial": 7 + np.arange(100)}
    )
    with h5py.File(tmp_path / "Y.h5", "w") as file:
        for source in file.create_dataset("Y", data=Y, chunks=(30, 1, 50)), lazy, labelled:
            model = face.fit_channels(source)
            assert_close(model.scores, expected.scores)
    assert len(computed) == 2
    assert_close(model.transform(labelled[:, ::-1]), expected.scores)
    frames = model.to_frames()
    assert frames["scores"].index[0] == 7
    assert_close(frames["functions"].loc["y", "PC1"], model.channels["y"].eigenfunctions[0])
    assert "3 channel(s)" in str(model.summary())
    assert [ax.get_title() for ax in model.plot()[2:]] == ["Channel x", "Channel y", "Channel z"]
    plt.close("all")


def test_bad_input_is_named():
    model = face.fit_channels(Y)
    for call, message in [
        (lambda: face.fit(Y), "fit_channels"),
        (lambda: face.fit_channels(Y[:, 0]), "curves x channels x points"),
        (lambda: face.fit_channels({"a": Y[:, 0], "b": Y[1:, 1]}), "99 curves"),
        (lambda: face.fit_channels({"a": Y[:, 0]}, {"b": T}), "t must have the channels"),
        (lambda: face.fit_channels(Y, scale=[1, 2]), "each of the 3"),
        (lambda: face.fit_channels(Y * np.c_[[1, np.nan, 1]]), "channel 1 has no value"),
        (lambda: face.fit_channels(Y * 0), "do not vary"),
        (lambda: model.transform(Y[:, :2]), "must have the channels"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_channels_side_by_side_give_the_same_result_and_warnings():
    curves = np.tile(Y, (4, 3, 1)) + np.random.default_rng(0).normal(size=(400, 9, 120))
    curves[::3, 4, 20:60] = np.nan
    models = []
    for n_threads in 1, 2:
        with pytest.warns(face.ConvergenceWarning) as caught:
            models.append(face.fit_channels(curves, knots=10, max_iter=1, n_threads=n_threads))
        assert [warning.filename for warning in caught] == [__file__]
    assert_close(models[1].scores, models[0].scores)
    curves[7, 8, 9] = np.inf
    with pytest.raises(ValueError, match="row 7, column 9"):
        face.fit_channels(curves, knots=10)


def test_a_channel_that_others_cannot_predict_keeps_its_variance():
    """Its filled curves are its mean, so they alone would give 0.8 of the total."""
    ratios = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        whole = rng.normal(rng.normal(size=(200, 2, 1)) * np.sin(4 * T), 0.1)
        lacking = whole.copy()
        lacking[:80, 1] = np.nan
        found, expected = (face.fit_channels(curves, scale=False) for curves in (lacking, whole))
        ratios.append(found.eigenvalues.sum() / expected.eigenvalues.sum())
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_the_noise_of_many_channels_makes_no_joint_component():
    data = face.simulate.curves(1, 60, 300, seed=0)
    curves = np.random.default_rng(1).normal(data.signal[:, None], 1, (60, 64, 300))
    assert face.fit_channels(curves, adaptive=True, pve=1).n_components == 3


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_stretch_that_no_curve_has_in_one_channel_stays_in_range(adaptive):
    data = face.simulate.curves(1, 60, 800, noise_variance=1e-4, seed=0)
    Y = np.where(np.abs(data.t - 0.3) < 0.04, np.nan, data.Y)
    channels = {"a": Y[:, :400], "b": Y[:, 400:]}
    predicted = face.fit_channels(channels, adaptive=adaptive).predict(channels)["a"]
    assert np.abs(predicted).max() < 1.5 * np.abs(data.Y).max()
