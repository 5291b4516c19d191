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
