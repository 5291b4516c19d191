"""Signs that follow another result's."""

import pickle

import numpy as np
import pytest

import face

from ..reference import assert_close

SUBJECT = np.arange(60) // 2
FITS = {
    "curves": lambda Y: face.fit(Y, n_components=3),
    "cut": lambda Y: face.fit(Y.cumsum(axis=1) ** 3, adaptive=True, n_components=3),
    "channels": lambda Y: face.fit_channels({"a": Y[:, :100], "b": 9 * Y[:, 100:]}, n_components=3),
    "images": lambda Y: face.fit_images(Y.reshape(60, 12, 20), n_components=3),
}
GIVEN = {
    "channels": lambda Y: {"a": Y[:, :100], "b": 9 * Y[:, 100:]},
    "images": lambda Y: Y.reshape(60, 12, 20),
}
SIGNS = np.array([-1.0, 1.0, -1.0])

pytestmark = pytest.mark.filterwarnings("ignore::face.FaceWarning")


def flipped(model, tmp_path, prefix=""):
    """A copy with the first and third components negated, made through the documented file format."""
    model.save(tmp_path / "model.npz")
    arrays = dict(np.load(tmp_path / "model.npz"))
    for name in arrays:
        if name.startswith(prefix) and name.rpartition(".")[2] == "coefficients":
            arrays[name] = arrays[name] * SIGNS[:, None]
    np.savez(tmp_path / "model.npz", **arrays)
    return face.load(tmp_path / "model.npz")


def values(curves):
    return np.hstack(list(curves.values())) if isinstance(curves, dict) else curves


@pytest.mark.parametrize("kind", FITS)
def test_only_the_signs_change(kind, data, gappy, tmp_path):
    model, Y = FITS[kind](data.Y), GIVEN.get(kind, np.asarray)(gappy)
    scores = model.scores.copy()
    aligned = model.aligned_to(flipped(model, tmp_path))
    for result in aligned, pickle.loads(pickle.dumps(aligned)):
        assert_close(result.scores, scores * SIGNS)
        for method in "blup", "integral":
            assert_close(result.transform(Y, method), model.transform(Y, method) * SIGNS)
        assert_close(values(result.predict(Y)), values(model.predict(Y)))
        assert_close(values(result.bands(Y)[0]), values(model.bands(Y)[0]))
        assert_close(result.diagnose(Y).score_distance, model.diagnose(Y).score_distance)
    assert_close(aligned.aligned_to(model).scores, scores)
    assert_close(model.scores, scores, 0)


def test_each_level_is_aligned(gappy, tmp_path):
    model = face.fit_multilevel(gappy, SUBJECT, np.arange(60) % 2, n_components=3)
    aligned = model.aligned_to(flipped(model, tmp_path, "within."))
    arguments = gappy, SUBJECT, np.arange(60) % 2
    between, within = aligned.transform(*arguments)
    assert_close(between, model.between.scores)
    assert_close(within, model.within.scores * SIGNS)
    assert_close(aligned.predict(*arguments), model.predict(*arguments))


def test_other_grids_and_numbers_of_components(data, tmp_path):
    yesterday = flipped(face.fit(data.Y, data.t, n_components=3), tmp_path)
    today = face.fit(data.Y[:, ::-2], data.t[::-2] + 0.01, n_components=4)
    aligned = today.aligned_to(yesterday)
    assert (aligned.eigenfunctions[:3] * yesterday.eigenfunctions[:, ::-2]).sum(axis=1).min() > 0
    assert_close(aligned.eigenfunctions[3], today.eigenfunctions[3])
    with pytest.raises(ValueError, match="no times in common"):
        today.aligned_to(face.fit(data.Y, data.t + 5))
    with pytest.raises(TypeError, match="must be a FPCA"):
        today.aligned_to(FITS["images"](data.Y))
