"""`impute`, on every kind of result."""

import pickle

import dask.array as da
import h5py
import numpy as np
import pytest
import scipy.linalg

import face

from .. import reference
from ..reference import assert_close, rms


def conditional(y, loadings, noise):
    """Y with its gaps filled, and their deviations, for y = standard normals @ loadings + noise."""
    K = loadings.T @ loadings + np.diag(np.broadcast_to(noise, len(y)))
    seen = ~np.isnan(y)
    gain = np.linalg.solve(K[seen][:, seen], K[seen]).T
    variances = K.diagonal() - (gain * K[:, seen]).sum(axis=1)
    return np.where(seen, y, gain @ y[seen]), np.sqrt(np.where(seen, 0, variances))


def on_grid(prior, B):
    return (B @ reference.prior_root(prior)).T


def test_curves_match_the_dense_formula(data, gappy):
    model = face.fit(data.Y, knots=20, n_components=1)
    prior = model._model.prior
    loadings = on_grid(prior, reference.basis(model.t, 20))
    expected = [conditional(y - model.mean, loadings, prior.noise) for y in gappy]
    filled, std = model.impute(gappy, return_std=True)
    assert_close(filled - model.mean, [own[0] for own in expected])
    assert_close(std, [own[1] for own in expected])
    assert_close(model.impute(gappy), filled, 0)


def test_levels_match_the_dense_formula(data, gappy):
    subject, visit = np.arange(60) // 3, np.arange(60) % 3
    shared = face.simulate.curves(2, 20, 240, seed=1).signal[subject] + visit[:, None]
    model = face.fit_multilevel(data.Y + shared, subject, visit, knots=15, n_components=1)
    upper, lower = (
        on_grid(own._model.prior, reference.basis(model.t, 15)) for own in (model.between, model.within)
    )
    loadings = np.vstack([np.tile(upper, 3), scipy.linalg.block_diag(lower, lower, lower)])
    means = np.array(list(model.visit_means.values()))
    filled, std = model.impute(gappy + shared, subject, visit, return_std=True)
    for rows in subject == 0, subject == 7:
        expected = conditional(
            ((gappy + shared)[rows] - means).ravel(), loadings, model.within._model.prior.noise
        )
        assert_close((filled[rows] - means).ravel(), expected[0], 1e-8)
        assert_close(std[rows].ravel(), expected[1], 1e-8)


def test_channels_match_the_dense_formula(data, gappy):
    other = 100 * face.simulate.curves(1, 60, 240, seed=0).signal[:, ::-1] + np.random.default_rng(0).normal(
        0, 30, (60, 240)
    )
    model = face.fit_channels(np.stack([data.Y, other], axis=1), knots=15, n_components=1)
    deviations = np.sqrt([own.prior.noise for own in model._model.parts])
    B = scipy.linalg.block_diag(*(unit * reference.basis(data.t, 15) for unit in deviations))
    mean = np.concatenate([part.mean for part in model.channels.values()])
    filled, std = model.impute({0: gappy[:3]}, return_std=True)
    for i, y in enumerate(gappy[:3]):
        y = np.append(y, np.full(240, np.nan))
        expected = conditional(y - mean, on_grid(model._model.prior, B), deviations.repeat(240) ** 2)
        assert_close(filled[i].ravel() - mean, expected[0], 1e-8)
        assert_close(std[i].ravel(), expected[1], 1e-8)


def imputed_by(kind, Y, **options):
    if kind == "curves":
        return face.fit(Y, **options).impute(Y, return_std=True)
    if kind == "levels":
        subject = np.arange(len(Y)) // 2
        return face.fit_multilevel(Y, subject, **options).impute(Y, subject, return_std=True)
    halves = Y.reshape(len(Y), 2, -1)
    return [
        own.reshape(Y.shape) for own in face.fit_channels(halves, **options).impute(halves, return_std=True)
    ]


@pytest.mark.parametrize("kind", ["curves", "levels", "channels"])
@pytest.mark.parametrize("adaptive", [False, True])
def test_rough_curves_are_filled_nearly_as_by_the_true_covariance(kind, adaptive):
    ratios, covered = [], []
    for seed in range(3):
        data = face.simulate.curves(3, 100, 200, noise_variance=0.01, seed=seed)
        Y = face.simulate.gaps(data.Y, seed=seed)
        hidden = np.isnan(Y)
        walk = np.linalg.cholesky(np.minimum.outer(data.t, data.t)).T
        best = np.array([conditional(y, walk, 0.01)[0] for y in Y])
        filled, std = imputed_by(kind, Y, adaptive=adaptive, pve=0.5)
        ratios.append(rms((filled - data.Y)[hidden]) / rms((best - data.Y)[hidden]))
        covered.append(np.mean((np.abs(filled - data.Y) < 1.96 * std)[hidden]))
        assert (filled == Y)[~hidden].all()
        assert not std[~hidden].any()
    assert np.mean(ratios) < 1.3
    assert 0.9 < np.mean(covered) < 0.995


@pytest.mark.parametrize("adaptive", [False, True])
def test_pve_does_not_matter(adaptive):
    Y = face.simulate.gaps(face.simulate.curves(3, 60, 200, noise_variance=0.01, seed=0).Y, seed=0)
    few, every = (face.fit(Y, adaptive=adaptive, pve=pve).impute(Y) for pve in (0.5, 1))
    # An adaptive fit follows only so many components beyond those that it keeps.
    assert rms((few - every)[np.isnan(Y)]) <= (0.05 if adaptive else 1e-9)


def test_spikes_are_kept_but_not_used(gappy):
    model = face.fit(gappy, robust=True)
    seen = np.flatnonzero(np.convolve(np.isfinite(gappy[0]), np.ones(9), "same") == 9)
    beside = seen[np.abs(seen - np.isnan(gappy[0]).argmax()).argmin()]
    spiked, without = gappy.copy(), gappy.copy()
    spiked[0, beside], without[0, beside] = 1000, np.nan
    filled, std = model.impute(spiked, return_std=True)
    assert (filled[0, beside], std[0, beside]) == (1000, 0)
    assert_close(filled[np.isnan(gappy)], model.impute(without)[np.isnan(gappy)])


@pytest.mark.parametrize("estimator", [face.fit, face.ssvd, face.ssmooth])
def test_complete_empty_and_single_curves(data, estimator):
    model = estimator(data.Y)
    filled, std = model.impute(data.Y, return_std=True)
    assert (filled == data.Y).all()
    assert not std.any()
    assert not np.shares_memory(filled, data.Y)
    assert_close(model.impute(np.full(240, np.nan)), model.mean[None])
    assert model.impute(data.Y[:0]).shape == (0, 240)
    with pytest.raises(ValueError, match="column 2"):
        model.impute(np.where(np.arange(240) == 2, np.inf, data.Y))


@pytest.mark.parametrize("adaptive", [False, True])
def test_any_container_and_a_saved_model(tmp_path, gappy, adaptive):
    model = face.fit(gappy, adaptive=adaptive)
    expected = model.impute(gappy, return_std=True)
    assert_close(pickle.loads(pickle.dumps(model)).impute(gappy, return_std=True), expected)
    assert_close(model.impute(np.ma.masked_invalid(gappy), return_std=True), expected)
    assert_close(model.impute(np.asfortranarray(gappy, np.float32), return_std=True), expected, 1e-6)
    assert_close(da.compute(*model.impute(da.from_array(gappy, (7, 50)), return_std=True)), expected)
    assert_close(model.impute(da.from_array(gappy, 25)).compute(), expected[0])
    with h5py.File(tmp_path / "curves.h5", "w") as file:
        assert_close(
            model.impute(file.create_dataset("Y", data=gappy, chunks=(60, 9)), return_std=True), expected
        )


def test_levels_and_channels_take_dask(gappy):
    subject, lazy = np.arange(60) // 2, da.from_array(gappy, (7, 50))
    levels = face.fit_multilevel(gappy, subject)
    assert_close(
        levels.impute(lazy, subject, return_std=True), levels.impute(gappy, subject, return_std=True)
    )
    channels = face.fit_channels({"a": gappy, "b": gappy[::-1]}, robust=True)
    assert_close(channels.impute({"a": lazy})["b"], channels.impute({"a": gappy})["b"])
