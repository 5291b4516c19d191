"""The scikit-learn transformer."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

import face
from face.sklearn import FACE

from .reference import assert_close, assert_same_model


@parametrize_with_checks([FACE(), FACE(adaptive=True, unit_norm=True), FACE(adaptive=True, robust=True)])
@pytest.mark.filterwarnings("default::face.FaceWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_transformer_matches_fit(data, gappy):
    frame = pd.DataFrame(gappy, index=np.arange(60) * 2).add_prefix("x")
    transformer, model = FACE(2).set_output(transform="pandas"), face.fit(gappy, n_components=2)
    scores = transformer.fit_transform(frame)
    assert (list(scores.columns), list(scores.index)) == (["face0", "face1"], list(frame.index))
    assert_close(scores, model.scores)
    assert_close(transformer.inverse_transform(transformer.transform(frame)), model.predict(gappy))
    assert_close(transformer.transform(frame.iloc[:, ::-1]), model.scores)
    with (
        pytest.raises(ValueError, match="feature names"),
        pytest.warns(face.FaceWarning, match="other labels"),
    ):
        transformer.transform(frame.add_suffix("y"))
    assert_same_model(FACE(2).fit(np.ma.array(data.Y, mask=np.isnan(gappy))).model_, model)
    streamed = FACE().partial_fit(data.Y[:1]).partial_fit(data.Y[1:30]).partial_fit(data.Y[30:])
    assert_same_model(streamed.model_, face.fit(data.Y), scores=False)


def test_score_is_the_log_likelihood(data, gappy):
    transformer = FACE().fit(data.Y[10:])
    K = transformer.model_.covariance() + transformer.noise_variance_ * np.eye(240)
    for Y in data.Y[:3], gappy[:3]:
        seen = ~np.isnan(Y)
        expected = [
            multivariate_normal(transformer.mean_[k], K[k][:, k]).logpdf(y[k])
            for y, k in zip(Y, seen, strict=True)
        ]
        assert transformer.score(Y) == pytest.approx(np.mean(expected), rel=1e-10)
    assert GridSearchCV(FACE(), {"n_components": [1, 2, 3]}).fit(data.Y).best_params_ == {"n_components": 3}


@pytest.mark.filterwarnings("error::UserWarning")
def test_score_takes_weights(data):
    transformer, weights = FACE(2).fit(data.Y), np.arange(60) % 3
    repeated = transformer.score(data.Y.repeat(weights, axis=0))
    assert transformer.score(data.Y, sample_weight=weights) == pytest.approx(repeated)
    assert transformer.score(data.Y[:1], sample_weight=[2]) == pytest.approx(transformer.score(data.Y[:1]))
    with pytest.raises(ValueError, match="not negative"):
        transformer.score(data.Y, sample_weight=-weights)
    search = GridSearchCV(FACE(), {"n_components": [1, 2]}).fit(data.Y, sample_weight=weights + 1)
    assert search.best_params_ == {"n_components": 2}


def test_a_call_that_raises_changes_nothing(data):
    transformer = FACE(pve=2)
    with pytest.raises(ValueError, match="pve"):
        transformer.partial_fit(data.Y)
    assert transformer.set_params(pve=0.9).partial_fit(data.Y).model_.n_curves == 60
    before = pickle.dumps(transformer)
    for call in lambda: transformer.partial_fit(data.Y, None, -1), lambda: transformer.fit(np.ones((9, 9))):
        with pytest.raises(ValueError, match=r"negative|vary"):
            call()
    assert pickle.dumps(transformer) == before
    assert not hasattr(FACE().fit(data.Y).partial_fit(data.Y[:1, :100]), "components_")


def test_unit_norm_gives_the_scale_of_pca():
    data = face.simulate.curves(1, 200, 500, noise_variance=0.01, seed=0)
    ours, theirs = FACE(3, t=7 * data.t, adaptive=True, unit_norm=True), PCA(3, svd_solver="full")
    scores, expected = ours.fit_transform(data.Y), theirs.fit_transform(data.Y)
    signs = np.sign(np.sum(scores * expected, axis=0))
    assert_close(scores * signs, expected, 0.01)
    assert_close(ours.components_ @ ours.components_.T, np.eye(3))
    assert_close(ours.explained_variance_, theirs.explained_variance_, 0.01)
    assert_close(pickle.loads(pickle.dumps(ours)).transform(data.Y), scores)
    assert_close(ours.inverse_transform(scores[:, :2]), ours.mean_ + scores[:, :2] @ ours.components_[:2])


def test_a_float_is_a_share_of_the_variance(data):
    assert_same_model(FACE(0.7).fit(data.Y).model_, face.fit(data.Y, pve=0.7))
    with pytest.raises(ValueError, match="a share below 1"):
        FACE(2.0).fit(data.Y)
