"""Generalised least squares for repeated measurements."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from face._fitting.random_intercepts import RandomIntercepts
from face._inputs.labels import Groups
from face._model.mean import MeanDesign

from ..reference import assert_close


@pytest.mark.parametrize("n_visits", [3, 25])
@pytest.mark.parametrize("with_gaps", [False, True])
def test_the_coefficients_are_the_dense_formula(n_visits, with_gaps):
    rng = np.random.default_rng(0)
    subjects, visits = rng.integers(60, size=200), np.arange(200) % n_visits
    values, ratios = rng.normal(size=(200, 3)), np.array([0, 0.7, 1e4])
    weights = rng.uniform(0.5, 2, (200, 1)) * (rng.random((200, 3)) > 0.1 if with_gaps else 1)
    model = RandomIntercepts(MeanDesign.indicators(Groups(visits, n_visits)), Groups(subjects, 60), weights)
    found = model.coefficients(values, ratios)
    for k, own in enumerate(np.broadcast_to(weights, values.shape).T):
        seen = own > 0
        inverse = np.linalg.inv(np.diag(1 / own[seen]) + ratios[k] * np.equal.outer(*[subjects[seen]] * 2))
        X = np.eye(n_visits)[visits[seen]]
        assert_close(found[:, k], np.linalg.solve(X.T @ inverse @ X, X.T @ inverse @ values[seen, k]), 1e-6)


def test_the_ratios_are_those_of_the_variances():
    rng = np.random.default_rng(0)
    subjects, x = rng.integers(5000, size=15_000), rng.normal(size=(15_000, 2))
    values = rng.normal(size=(5000, 3))[subjects] * [0, 1, 3] + rng.normal(size=(15_000, 3)) + 10 * x[:, :1]
    model = RandomIntercepts(MeanDesign(x), Groups(subjects, 5000), np.ones((15_000, 1)))
    assert_allclose(model.ratios(values), [0, 1, 9], 0.12, 0.05)
    assert_allclose(model.ratios(values, pooled=True), 10 / 3, 0.12)
