"""Every public object, as each release pickled it. The models are of `fixture_curves`, with OPTIONS."""

import inspect
import pickle

import numpy as np
import pytest
from sklearn.base import clone

import face
from face.sklearn import FACE

from ..reference import assert_close, assert_same_model
from .test_format import DATA, adaptive_curves, fixture_curves

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(adaptive|robust)=True", "ignore::sklearn.exceptions.InconsistentVersionWarning"
)
OPTIONS = {"knots": 6, "n_components": 2}
Y = fixture_curves()
COVARIATES = {"dose": np.arange(len(Y)) % 5, "arm": np.where(np.arange(len(Y)) % 4 < 2, "a", "b")}
VERSIONS = 1, 2, 3


def objects(version):
    return pickle.loads((DATA / f"objects_v{version}.pkl").read_bytes())


def test_the_last_version_has_every_public_class():
    public = {getattr(face, name) for name in face.__all__ if inspect.isclass(getattr(face, name))}
    pickled = *objects(VERSIONS[-1]).values(), pickled_images(), pickled_regression()[0]
    assert public | {FACE} <= set(map(type, pickled))


def pickled_regression():
    """A regression of Y on COVARIATES, in groups of two rows; and its `regression_answers`."""
    return pickle.loads((DATA / "regression_v4.pkl").read_bytes())


def regression_answers(result):
    contrast = result.contrast([0, 1, -1])
    bands = *result.interval(), *result.interval(0.9, simultaneous=True), *contrast.interval()
    return *bands, result.p_values, result.residuals(Y, COVARIATES)


def test_a_regression_gives_the_answers_that_it_gave():
    result, answers = pickled_regression()
    for found, expected in zip(regression_answers(result), answers, strict=True):
        assert_close(found, expected)


def pickled_images():
    return pickle.loads((DATA / "images_v3.pkl").read_bytes())


def image_answers(model):
    """The model is of adaptive_curves as masked 12 x 20 images, with coordinates and n_components=2."""
    stack = adaptive_curves()[:3].reshape(3, 12, 20)
    stack[:, 4:7, 8:12] = np.nan
    filled, std = model.impute(stack, return_std=True)
    return {"scores": model.transform(stack), "fitted": model.predict(stack), "filled": filled, "std": std}


def test_models_of_images_give_the_answers_that_they_gave():
    expected = np.load(DATA / "images_answers_v3.npz")
    for model in pickled_images(), face.load(DATA / "images_v3.npz"):
        assert model.to_xarray().eigenfunctions.dims == ("component", "lat", "lon")
        for name, found in image_answers(model).items():
            np.testing.assert_allclose(found, expected[name], atol=1e-5)


def test_images_of_version_3_have_bands_and_a_diagnosis():
    model, stack = pickled_images(), adaptive_curves().reshape(40, 12, 20)
    lower, upper = model.bands(stack, noise=True)
    assert np.mean(((lower < stack) & (stack < upper))[:, model.mask]) > 0.9
    stack[0] += 30 * (-1) ** np.arange(20)
    assert model.diagnose(stack).outliers[0]


@pytest.mark.parametrize("version", VERSIONS)
def test_models_and_helpers_work_and_pickle_again(version):
    first = objects(version)
    for old in first, pickle.loads(pickle.dumps(first)):
        assert all(map(repr, old.values()))
        model = old["FPCA"]
        assert_close(model.transform(Y), model.scores)
        assert_same_model(old["Smoother"].fit(Y, n_components=2), model)
        assert_close(old["Accumulator"].update(Y).fit(n_components=2).eigenvalues, model.eigenvalues)
        levels = old["MultilevelFPCA"]
        assert_close(levels.transform(Y, np.arange(12) // 2)[1], levels.within.scores)
        assert "12 curves" in str(model.summary())
        assert "12 curves" in str(levels.summary())
        assert old["sample"].Y.shape == old["sample"].signal.shape == (3, 8)
        assert isinstance(old["ConvergenceWarning"], face.FaceWarning)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("kind", ["unfitted", "fitted", "streamed"])
def test_transformers_print_clone_and_refit(version, kind):
    old = objects(version)
    transformer, scores = old[kind], old["FPCA"].scores
    assert repr(transformer) == "FACE(knots=6, n_components=2)"
    assert clone(transformer).get_params() == FACE(**OPTIONS).get_params() | {
        "max_iter": transformer.max_iter
    }
    if kind != "unfitted":
        assert_close(transformer.transform(Y), scores)
        assert np.isfinite(transformer.score(Y))
    assert transformer.partial_fit(Y).model_.n_curves == (24 if kind == "streamed" else 12)
    assert_close(transformer.fit_transform(Y), scores)


def test_a_bootstrap_and_smoothed_curves():
    old = objects(3)
    for name, ends in old["intervals"].items():
        assert_close(old["Bootstrap"].interval(name, simultaneous=True), ends)
    assert_close(old["smoothed"].fitted, old["Smoother"].smooth(Y))


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_channels_and_what_methods_return(version):
    old = objects(version)
    model, joint = old["FPCA"], old["MultichannelFPCA"]
    assert_close(joint.transform({"a": Y, "b": Y[:, ::-1]}), joint.scores)
    assert_close(old["channel"].eigenfunctions, joint.channels["a"].eigenfunctions)
    assert_close(old["robust"].transform(Y), old["robust"].scores)
    assert_close(old["rotated"].functions, model.varimax().functions)
    assert old["summary"].rows == model.summary().rows
    found = model.diagnose(Y)
    for name in "score_distance", "score_limit", "residual_distance", "residual_limit", "residual_variance":
        assert_close(getattr(found, name), getattr(old["diagnosis"], name))
    assert len(old["diagnosis"].plot()) == 2
