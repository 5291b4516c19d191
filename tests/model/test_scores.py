"""Scores of incomplete curves."""

import numpy as np
import pytest

import face

from .. import reference
from ..reference import assert_close


@pytest.mark.parametrize("method", ["blup", "integral"])
def test_scores_with_gaps_are_conditional_expectations(data, gappy, method):
    t = np.cumsum(np.linspace(1, 3, 240))
    model = face.fit(data.Y, t, knots=20)
    prior, filled = model._model.prior, gappy.copy()
    loadings = (reference.basis(t, 20) @ reference.prior_root(prior)).T
    for y in filled:
        curve = reference.posterior_scores(y - model.mean, loadings, 1.0, prior.noise) @ loadings
        y[np.isnan(y)] = (model.mean + curve)[np.isnan(y)]
    assert_close(model.transform(gappy, method), model.transform(filled, method))


def test_one_curve_is_scored_as_in_a_batch(data):
    model = face.fit(data.Y)
    Y = data.Y[:3].copy()
    Y[1, 77] = np.nan
    assert_close(np.vstack([model.transform(y) for y in Y]), model.transform(Y))
    Y[2, 77] = np.inf
    with pytest.raises(ValueError, match="column 77"):
        model.transform(Y[2])


def test_score_covariances_are_the_dense_posteriors(data, gappy):
    model = face.fit_covariance(np.cov(data.Y.T), data.t**2, knots=12, pve=1)
    Y = np.vstack([data.Y[:1], gappy[:3], np.full(240, np.nan)])
    for y, found in zip(Y, model.score_covariances(Y), strict=True):
        seen = model.eigenfunctions[:, ~np.isnan(y)]
        precision = seen @ seen.T / model.noise_variance + np.diag(1 / model.eigenvalues)
        assert_close(found, np.linalg.inv(precision), 1e-7)
    assert model.score_covariances(Y[:0]).shape == (0, model.n_components, model.n_components)


def test_score_covariances_under_a_banded_prior_are_the_dense_ones(data, gappy):
    model = face.fit(gappy, data.t, knots=20, n_components=3)
    prior, B, functions = model._model.prior, reference.basis(data.t, 20), model.eigenfunctions
    root = B @ reference.prior_root(prior)
    K = root @ root.T + prior.noise * np.eye(240)
    complete = np.linalg.inv(functions @ functions.T / model.noise_variance + np.diag(1 / model.eigenvalues))
    blup = complete @ functions / model.noise_variance
    for y, found in zip(gappy[:3], model.score_covariances(gappy[:3]), strict=True):
        seen = ~np.isnan(y)
        hidden = K - K[:, seen] @ np.linalg.solve(K[seen][:, seen], K[seen])
        assert_close(found, complete + blup @ hidden @ blup.T, 1e-7)


@pytest.mark.parametrize("kind", ["complete", "gaps", "sparse", "noisy curves"])
def test_score_covariances_match_the_errors(kind):
    rng = np.random.default_rng(0)
    data = face.simulate.curves(1, 1500, 200, seed=1)
    Y, judged = data.Y, slice(None)
    if kind == "noisy curves":
        Y, judged = Y.copy(), slice(300)
        Y[judged] += 2 * (Y - data.signal)[judged]
    elif kind != "complete":
        Y = (
            face.simulate.gaps(Y, width=0.2, seed=2)
            if kind == "gaps"
            else np.where(rng.random(Y.shape) < 0.05, Y, np.nan)
        )
    present = ~np.isnan(Y).all(axis=1)
    model = face.fit(Y[present], data.t, adaptive=True, n_components=3)
    errors = model.scores - (data.signal[present] - model.mean) * model.weights @ model.eigenfunctions.T
    distances = np.einsum("ik,ikl,il->i", errors, np.linalg.inv(model.score_covariances(Y[present])), errors)
    assert 0.85 < np.mean(distances[judged] < 7.81) < 0.98  # the 95% point of χ² on 3 degrees of freedom
