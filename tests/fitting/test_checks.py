"""The warnings of a fit: each is given where it should be, and its advice works. Any other is an error."""

import warnings

import dask.array as da
import numpy as np
import pytest

import face

from .. import hard_curves
from ..reference import pca_prediction, rms, sample_eigenvalues

ESTIMATORS = {
    "fit": face.fit,
    "stream": lambda Y, **options: (
        face.Accumulator((np.arange(Y.shape[1]) + 0.5) / Y.shape[1])
        .update(Y[:1])
        .update(Y[1:])
        .fit(**options)
    ),
    "levels": lambda Y, **options: face.fit_multilevel(Y, np.arange(len(Y)) // 2, **options),
    "channels": lambda Y, **options: face.fit_channels(Y[:, None], **options),
    "structured": lambda Y, **options: face.fit_structured(
        Y - Y.mean(axis=0), np.eye(len(Y)) / len(Y), **options
    ),
}


def flattened_images(rng, side=48):
    u = np.linspace(0, np.pi, side)
    images = np.array(
        [np.outer(np.sin(a * u), np.cos(b * u)).ravel() for a in (1, 2, 3) for b in (2, 3, 4, 5)]
    )
    return rng.normal(size=(60, 12)) @ images + rng.normal(0, 1, (60, side**2))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_checks_itself(name):
    fit = ESTIMATORS[name]
    rng = np.random.default_rng(0)
    with pytest.warns(face.FaceWarning, match="near t = 0.[78].*adaptive=True"):
        fit(hard_curves.noisy_region(rng)[2])
    with pytest.warns(face.FaceWarning, match="finer than the knots.*adaptive=True"):
        fit(flattened_images(rng))
    short = face.simulate.curves(1, 3000, 24, seed=0).Y
    with pytest.warns(
        face.FaceWarning, match="smoothing takes .* of eigenvalue.*adaptive=True, or smoothing=0"
    ):
        fit(short)
    fit(short, smoothing=0)
    data = face.simulate.curves(1, 100, 1000, seed=0)
    fit(data.Y)
    if name != "stream":  # which keeps nothing of single curves
        data.Y[17] += 150 * hard_curves.bump(data.t, 0.3, 0.05)
        with pytest.warns(face.FaceWarning, match="row 17 alone"):
            fit(data.Y)


def test_the_bias_of_many_short_curves_is_as_stated_and_adaptive_has_none():
    data = face.simulate.curves(1, 20_000, 24, seed=0)
    with pytest.warns(face.FaceWarning, match="smoothing takes") as caught:
        model = face.fit(data.Y, data.t, n_components=3)
    truth = sample_eigenvalues(data.signal, model.weights)[:3]
    stated = float(str(caught[0].message).split()[2].rstrip("%")) / 100
    assert stated == pytest.approx((1 - model.eigenvalues / truth).max(), abs=0.04)
    np.testing.assert_allclose(face.fit(data.Y, data.t, adaptive=True).eigenvalues, truth, rtol=0.04)


def test_the_papers_designs_seldom_warn():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for case, seed in np.ndindex(5, 20):
            for shape in (50, 3000), (200, 500):
                face.fit(face.simulate.curves(case + 1, *shape, seed=seed).Y)
    assert len(caught) < 0.02 * 200


@pytest.mark.filterwarnings("ignore:.*finer than the knots")
def test_uncentred_curves_on_a_few_points_are_not_smoothed_away():
    rng = np.random.default_rng(0)
    t = (np.arange(12) + 0.5) / 12
    B = face.Smoother(t).design_matrix().toarray()
    X = rng.normal(2, 1, (60, 1)) * (B @ (-1.0) ** np.arange(B.shape[1])) + rng.normal(size=(60, 1)) * t / 5
    Y = X + rng.normal(0, 0.01, X.shape)
    for model in face.fit(Y, center=False, pve=1), face.fit_structured(Y, np.eye(60) / 60, pve=1):
        assert rms(model.predict(Y) - X) < 3 * rms(pca_prediction(Y, 2) - X)


def with_runs(value, share=0.5):
    rng = np.random.default_rng(0)
    Y = face.simulate.curves(1, 100, 365, noise_variance=0.25, seed=0).Y
    for row in range(int(100 * share)):
        Y[row, rng.integers(350) :][:7] = value
    return Y


@pytest.mark.filterwarnings("ignore:.*(adaptive|robust)=True", "ignore:.*single point")
@pytest.mark.parametrize(
    ("value", "text"), [(-999, "-999"), (1e20, r"1e\+20"), (9.96921e36, r"9.96921e\+36")]
)
def test_a_fill_value_is_named(value, text):
    Y = with_runs(value)
    padded = np.where(np.arange(365) > np.linspace(100, 400, 100)[:, None], value, with_runs(0, 0))
    for call in [
        lambda: face.fit(Y),
        lambda: face.fit(padded),
        lambda: face.fit(with_runs(value, 0.01).astype("f4"), adaptive=True, robust=True),
        lambda: face.fit(da.from_array(Y, (30, 100)), adaptive=True),
        lambda: face.fit(face.simulate.gaps(Y, seed=0), max_iter=2, tol=1e9),
        lambda: face.fit_irregular(Y[:30, ::2], [np.arange(183)] * 30, knots=5, tol=1e9),
        lambda: face.ssvd(Y),
        *(lambda fit=fit: fit(Y) for name, fit in ESTIMATORS.items() if name != "structured"),
    ]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call()
        assert any(f"value {text}, far".replace("\\", "") in str(own.message) for own in caught)
    assert face.fit(np.where(value == Y, np.nan, Y), adaptive=True).n_components == 3


def test_repeats_that_are_data_are_no_fill_value():
    rng = np.random.default_rng(0)
    X = face.simulate.curves(1, 100, 365, noise_variance=0.25, seed=0).Y
    for Y in X.clip(-3, 3), X.round(), X > 0, rng.poisson(0.1 * np.exp(X / 3)), np.where(X > 0, X + 1, 0):
        face.fit(Y, adaptive=True)
    face.fit(with_runs(-999), sample_weight=np.arange(100) >= 50)


def test_a_few_fragments_warn():
    data = face.simulate.curves(1, 4, 200, noise_variance=0.1, seed=0)
    Y = np.where(abs(data.t - np.c_[[0.2, 0.4, 0.6, 0.8]]) < 0.2, data.Y, np.nan)
    with pytest.warns(face.FaceWarning, match="too few to show|rest on extrapolation"):
        face.fit(Y)
    face.fit_irregular(data.Y, [data.t] * 4)


@pytest.mark.parametrize("n_curves", [3, 12])
def test_steep_curves_with_little_noise_are_not_taken_for_uneven_noise(n_curves):
    """The product of fit and residual is then as large as the residual's square."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for seed in range(200):
            face.fit(face.simulate.curves(1, n_curves, 40, noise_variance=0.01, seed=seed).Y)
    assert len(said) <= 4


def test_a_zigzag_on_a_short_grid_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 2)) @ [(-1.0) ** np.arange(20), np.full(20, 2)]
    with pytest.warns(face.FaceWarning, match="finer than the knots"):
        face.fit(rng.normal(X, 0.3))


@pytest.mark.filterwarnings("ignore::face.FaceWarning")
def test_a_rough_mean_of_short_uncentred_curves_is_not_smoothed_away():
    """The splines hold half of its square, and PGCV alone would keep none."""
    rng = np.random.default_rng(0)
    X = rng.normal(0, 0.3, (80, 1)) + 3 * (-1.0) ** np.arange(10)
    Y = rng.normal(X, 0.1)
    chosen, unsmoothed = (face.fit(Y, center=False, knots=6, smoothing=own) for own in (None, 0))
    assert rms(chosen.predict(Y) - X) < 1.05 * rms(unsmoothed.predict(Y) - X)
