"""The members of a result."""

import gc
import pickle
import weakref

import numpy as np
import pytest

import face
from face._model.components import Components

from .. import reference
from ..reference import assert_close, assert_same_model

EVEN = reference.default_grid(240)
UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 240))


@pytest.mark.parametrize("t", [EVEN, UNEVEN])
def test_scores(data, t):
    model = face.fit(data.Y, t)
    X, fitted = data.Y - model.mean, (model.eigenfunctions, model.eigenvalues, model.noise_variance)
    assert_close(model.scores, np.array([reference.posterior_scores(x, *fitted) for x in X]))
    assert_close(model.transform(data.Y), model.scores)
    assert_close(model.transform(data.Y[3]), model.scores[3:4])
    assert_close(model.transform(data.Y, "integral"), X * model.weights @ model.eigenfunctions.T)
    assert_close(model.predict(data.Y), model.mean + model.scores @ model.eigenfunctions)
    assert model.predict(data.Y[:0]).shape == (0, 240)


def test_evaluation_off_the_grid():
    data = face.simulate.curves(2, 400, 500, noise_variance=0, seed=0)
    model, s = face.fit(data.Y + data.t**2, 10 * data.t), np.array([7.77, 0.4, 3.21])
    pieces = [np.polynomial.Polynomial.fit(model.t, f, 3) for f in (model.mean, *model.eigenfunctions)]
    assert_close(model.mean_at(s), pieces[0](s), 1e-6)
    for order in range(3):
        assert_close(
            model.eigenfunctions_at(s, order), np.array([p.deriv(order)(s) for p in pieces[1:]]), 1e-4
        )
    assert_close(model.predict(data.Y + data.t**2, model.t[::7]), (data.Y + data.t**2)[:, ::7], 1e-5)
    K = np.cov(data.Y.T, bias=True)
    assert_close(model.covariance(), K, 1e-6)
    assert_close(model.covariance(model.t[:2], model.t[5:8]), K[:2, 5:8], 1e-6)


def test_result_is_immutable_and_lets_go_of_its_input(data):
    Y, t = data.Y.copy(), data.t.copy()
    model, alive = face.fit(Y, t), weakref.ref(Y)
    t[0] = -1
    del Y
    gc.collect()
    assert alive() is None
    assert model.t[0] == data.t[0]
    with pytest.raises(AttributeError, match="immutable"):
        model.mean = 0
    with pytest.raises(ValueError, match="read-only"):
        model.eigenvalues[0] = 0
    assert_same_model(pickle.loads(pickle.dumps(model)), model, 0)
    assert "n_curves=60, n_points=240" in repr(model)


def spoiled(value):
    Y = np.random.default_rng(0).normal(size=(10, 30))
    Y[4, 17] = value
    return Y


GOOD, GRID = spoiled(0), np.arange(30.0)


def test_bad_use_of_a_result_is_named():
    model = face.fit(GOOD, GRID, n_components=2)
    for call, message in [
        (lambda: model.mean_at([29.5]), "outside the domain"),
        (lambda: model.predict(GOOD, [-1]), "outside the domain"),
        (lambda: model.covariance(np.linspace(0, 1, 50_000)), "2\\^31"),
        (lambda: model.transform(GOOD[:, :5]), "5 columns"),
        (lambda: model.transform(spoiled(np.inf)), "row 4, column 17"),
        (lambda: model.transform(GOOD, "other"), "method"),
        (lambda: model.inverse_transform(GOOD), "2 columns"),
        (lambda: model.bands(GOOD, 95), "level"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_first_few_scores(data):
    model = face.fit(data.Y)
    assert_close(
        model.inverse_transform(model.scores[:, :1]),
        model.mean + model.scores[:, :1] @ model.eigenfunctions[:1],
    )


def test_varimax_separates_bumps():
    t = np.linspace(0, 1, 300)
    bumps = np.exp(-0.5 * ((t - np.c_[[0.2, 0.5, 0.8]]) / 0.03) ** 2)
    Y = np.random.default_rng(0).normal(size=(200, 3)) @ [[3, 1, 1], [1, 2, 0], [0, 1, 1]] @ bumps
    model = face.fit(Y, t, pve=1, n_components=3)
    functions, scores, variances = model.varimax()
    assert_close(functions, bumps / np.sqrt(bumps**2 @ model.weights)[:, None], 1e-3)
    assert_close(scores @ functions, model.scores @ model.eigenfunctions)
    assert_close(variances, scores.var(axis=0), 1e-3)


def test_a_failed_solve_is_an_error():
    twice = Components(np.ones(2), np.ones((2, 3)), 2.0)
    with pytest.raises(np.linalg.LinAlgError, match="not determined"):
        twice.blup_map(np.ones((3, 1)), 0.0)
