"""Structured FACE."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import face

from .. import reference
from ..reference import assert_close, assert_same_model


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
