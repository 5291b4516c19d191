"""SSVD, S-Smooth, structured FACE, the simulations, and a small version of the paper's tables."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline

import face
from benchmarks import paper
from benchmarks.plain import PlainFace, sandwich

from . import reference
from .reference import assert_close, assert_same_functions, assert_same_model

UNEVEN = 3 + np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 40))


def spline_matrix(t, smoothing):
    return np.column_stack([make_smoothing_spline(t, e, lam=smoothing)(t) for e in np.eye(len(t))])


@pytest.mark.parametrize("smoothing", [0.01, 30.0])
def test_ssmooth_is_scipys_smoothing_spline(smoothing):
    Y = face.simulate.curves(1, 25, 40, seed=0).Y
    model = face.ssmooth(Y, UNEVEN, smoothing=smoothing, n_components=4)
    values, functions = reference.eigenpairs(
        np.cov(spline_matrix(UNEVEN, smoothing) @ Y.T, bias=True), UNEVEN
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
    expected = reference.eigenpairs(np.cov(spline_matrix(t, 3.0) @ Y.T, bias=True), t)[0][:3]
    assert_allclose(values[1], expected, rtol=1e-6)
    assert_allclose(values[0], expected, rtol=0.02)


@pytest.mark.parametrize("estimator", [face.fit, face.ssmooth, face.ssvd])
def test_wildly_uneven_grids(estimator):
    for seed in range(25):
        t = np.cumsum(np.random.default_rng(seed).lognormal(0, 4, 60))
        model = estimator(face.simulate.curves(1, 20, 60, seed=seed).Y, t)
        inner = model.eigenfunctions * model.weights @ model.eigenfunctions.T
        assert_close(inner, np.eye(model.n_components), 1e-11 * model.weights.max() / model.weights.min())


def test_ssmooth_gives_each_curve_its_own_gcv():
    Y = np.sin(np.outer([0.2, 0.4, 0.8], UNEVEN)) + np.random.default_rng(1).normal(0, 0.2, (3, 40))
    roughness, axes = np.linalg.eigh(np.linalg.inv(spline_matrix(UNEVEN, 1.0)) - np.eye(40))
    kept = 1 / (1 + np.outer(np.geomspace(1e-2, 1e4, 20_000), roughness))
    best = ((1 - kept) ** 2 @ (Y @ axes).T ** 2 / (40 - kept.sum(axis=1, keepdims=True)) ** 2).argmin(axis=0)
    smooth = (Y @ axes * kept[best]) @ axes.T
    model = face.ssmooth(Y, UNEVEN, center=False, pve=1)
    assert_allclose(model.eigenvalues, reference.eigenpairs(smooth.T @ smooth / 3, UNEVEN)[0][:3], rtol=1e-3)


@pytest.mark.parametrize("n_curves", [25, 90])
def test_ssvd_smooths_the_singular_vectors(n_curves):
    Y = face.simulate.curves(1, n_curves, 40, seed=0).Y + 50
    model = face.ssvd(Y, UNEVEN, smoothing=2.0, n_components=3)
    values, functions = reference.eigenpairs(np.cov(Y.T, bias=True), UNEVEN)
    root = np.sqrt(model.weights)
    expected = np.linalg.qr(root[:, None] * (spline_matrix(UNEVEN, 2.0) @ functions[:3].T))[0].T / root
    assert_allclose(model.eigenvalues, values[:3], rtol=1e-9)
    assert_same_functions(model.eigenfunctions, expected, 1e-7)


def test_ssvd_counts_components(data):
    assert face.ssvd(data.Y).n_components == face.ssvd(data.signal).n_components == 3
    assert face.ssvd(data.Y - data.signal).n_components == 1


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


@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_matrix, scipy.sparse.dia_array])
def test_structured_smooths_the_signed_matrix(data, form):
    H = np.kron([[0, 1], [1, 0]], np.eye(30)) / 60
    model = face.fit_structured(data.Y, form(H), knots=20, pve=1)
    t = reference.default_grid(240)
    S = reference.smoother(t, model.smoothing, 20)
    values = reference.eigenpairs(S @ data.Y.T @ H @ data.Y @ S, t)[0]
    assert_close(model.eigenvalues, values[: model.n_components])
    assert model.explained_variance_ratio[0] == pytest.approx(values[0] / values[values > 0].sum())
    assert model.smoothing == pytest.approx(
        reference.best_smoothing(data.Y[:30] + data.Y[30:], t, 20), rel=1e-4
    )


def test_structured_generalises_fit(data):
    assert_same_model(face.fit_structured(data.Y, np.eye(60) / 60), face.fit(data.Y, center=False))
    Y = data.Y + np.random.default_rng(0).normal(size=240)
    model, expected = face.fit_structured(Y, (np.eye(60) - 1 / 60) / 60), face.fit(Y)
    assert_close(model.eigenvalues, expected.eigenvalues)
    assert model.noise_variance == pytest.approx(expected.noise_variance)


def test_matched_pairs_are_unbiased():
    shared = face.simulate.curves(1, 5000, 3000, seed=0).signal
    Y = np.vstack([shared, shared]) + face.simulate.curves(2, 10_000, 3000, seed=1).Y
    H = scipy.sparse.kron([[0, 1], [1, 0]], scipy.sparse.identity(5000)) / 10_000
    model = face.fit_multilevel(Y, np.tile(np.arange(5000), 2), pve=1)
    for level in face.fit_structured(Y, H, pve=1), model.between, model.within:
        assert_allclose(level.eigenvalues[:3], [1, 0.5, 0.25], rtol=0.1)
        assert level.eigenvalues[3] < 0.05
        assert level.noise_variance == pytest.approx(1.75, rel=0.05)
    assert model.between_share == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("H", "message"),
    [
        (np.triu(np.ones((60, 60))), "symmetric"),
        (scipy.sparse.eye(60, k=1), "symmetric"),
        (np.eye(59), "wrong size"),
        (np.full((60, 60), np.nan), "finite"),
        (-np.eye(60), "no positive eigenvalue"),
        (np.zeros((60, 60)), "no positive eigenvalue"),
    ],
)
def test_bad_structure_is_refused(data, H, message):
    with pytest.raises(ValueError, match=message):
        face.fit_structured(data.Y, H)


def test_designs_have_their_covariances():
    t = np.arange(1, 401) / 400
    for case, K in (3, np.minimum.outer(t, t)), (4, np.minimum.outer(t, t) - np.outer(t, t)):
        data = face.simulate.curves(case, 2, 400)
        assert_close(data.eigenfunctions.T * data.eigenvalues @ data.eigenfunctions, K, 0.01)
    assert_allclose(face.simulate.curves(5, 2, 400).eigenvalues[:3], [0.209, 0.179, 0.143], atol=1e-3)
    for case in range(1, 6):
        data = face.simulate.curves(case, 2000, 400, seed=0)
        assert_close(data.eigenfunctions[:3] @ data.eigenfunctions[:3].T / 400, np.eye(3), 0.03)
        assert np.var(data.Y - data.signal) == pytest.approx(np.var(data.signal), rel=0.06)
        assert 0.11 < np.isnan(face.simulate.gaps(data.Y, seed=0)).mean() < 0.135
        assert_close(face.simulate.curves(case, 2000, 400, seed=0).Y, data.Y, 0)


@pytest.mark.parametrize("case", range(1, 6))
def test_a_small_version_of_the_papers_tables(case):
    results = paper.simulate(case, 15)
    for name, published in paper.PUBLISHED.items():
        assert not paper.compare(results[name], published[case - 1])[2].any()
    assert_allclose(results["noise"].mean(axis=0), 1, atol=0.05)


@pytest.mark.parametrize("n_curves", [50, 150])
def test_the_benchmarks_baselines_do_the_same_job(n_curves):
    Y = face.simulate.curves(1, n_curves, 600, seed=0).Y
    model, (mean, values, functions, scores) = face.fit(Y), PlainFace(600).fit(Y)
    assert_close(mean + scores @ functions, model.predict(Y), 0.02)
    assert_close(values, model.eigenvalues, 1e-3)
    assert_close(sandwich(Y)[0], model.eigenvalues[:3], 1e-3)
