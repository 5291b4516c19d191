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
