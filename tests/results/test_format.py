"""Saving and loading."""

import contextlib
import datetime
import gzip
import inspect
import io
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import face

from ..reference import assert_close, assert_same_model

DATA = Path(__file__).parents[1] / "data"


def fixture_curves():
    """No random numbers, so that they are the same under every NumPy."""
    i, j = np.indices((12, 30))
    return (
        np.sin(i * i) * np.sin(j / 5)
        + np.cos(i // 2) * j / 30
        + 0.05 * np.sin(1.7 * (i + 1) * j * j)
        + 3 * (j == 9)
    )


@pytest.mark.filterwarnings("ignore:.*adaptive=True")
def test_version_1_still_opens():
    """The files hold fit and fit_multilevel of these curves, with knots=6 and n_components=2.

    The pickle holds both, and an Accumulator of the curves and a Smoother, with knots=6.
    """
    Y, subject, visit = fixture_curves(), [f"s{i // 2}" for i in range(12)], [1, "b"] * 6
    *pickled, accumulator, smoother = pickle.loads((DATA / "pickles_v1.pkl").read_bytes())
    for single, levels in pickled, (face.load(DATA / "fpca_v1.npz"), face.load(DATA / "multilevel_v1.npz")):
        assert_close(single.eigenvalues, np.array([0.2085177174, 0.1233715546]), 1e-7)
        assert_close(single.transform(Y), single.scores)
        assert_close(single.predict(Y), Y, 0.05)
        assert_close(single.predict(np.where(np.eye(12, 30), np.nan, Y)), Y, 0.05)
        assert (list(levels.subjects), list(levels.visit_means)) == (subject[::2], [1, "b"])
        assert_close(levels.transform(Y, subject, visit)[1], levels.within.scores)
    assert_same_model(accumulator.fit(n_components=2), single, scores=False)
    assert_same_model(smoother.fit(Y, n_components=2), single)


@pytest.mark.parametrize("kind", ["fit", "gaps", "periodic", "ssvd", "stream", "irregular"])
def test_round_trip(tmp_path, data, gappy, kind):
    model = {
        "fit": lambda: face.fit(data.Y + 30 * (np.arange(240) == 9), data.t[::-1]),
        "gaps": lambda: face.fit(gappy),
        "periodic": lambda: face.fit(data.Y, period=1),
        "ssvd": lambda: face.ssvd(data.Y),
        "stream": lambda: face.Accumulator(data.t).update(data.Y).fit(),
        "irregular": lambda: face.fit_irregular(gappy, [data.t] * 60, t=data.t),
    }[kind]()
    model.save(tmp_path / "model")
    loaded = face.load(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    assert repr(loaded) == repr(model)
    assert_same_model(loaded, model, 0, scores=model.scores is not None)
    assert_close(loaded.bands(gappy), model.bands(gappy), 1e-12)


@pytest.mark.parametrize(
    "label",
    [int, str, lambda k: (k, "x"), lambda k: datetime.date(2020, 1, k + 1), lambda k: np.datetime64(k, "D")],
)
def test_multilevel_round_trip(tmp_path, gappy, label):
    subject, visit = [label(k // 2) for k in range(60)], [label(k % 2) for k in range(60)]
    model = face.fit_multilevel(gappy, subject, visit, knots=10)
    model.save(tmp_path / "model.npz")
    for loaded in face.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model)):
        assert list(loaded.subjects) == sorted(subject[::2])
        assert_close(loaded.visit_means[label(1)], model.visit_means[label(1)], 0)
        assert_close(loaded.predict(gappy, subject, visit), model.predict(gappy, subject, visit), 1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 5}, "newer"),
        ({"noise_correlations": np.array([1, 2.0])}, "not correlations"),
        ({"format": "other"}, "not a face model"),
        ({"kind": "other"}, "unknown kind"),
        ({"coefficients": np.ones((2, 3))}, "coefficients"),
        ({"degree": 99}, "degree"),
        ({"t": np.arange(30.0)}, "outside the domain"),
        ({"eigenvalues": [np.nan, 1]}, "eigenvalues"),
        ({"scores": np.array([{}], object)}, "pickle"),
    ],
)
def test_altered_files_are_refused(tmp_path, change, message):
    np.savez(tmp_path / "bad.npz", **dict(np.load(DATA / "fpca_v1.npz")) | change)
    with pytest.raises(ValueError, match=message):
        face.load(tmp_path / "bad.npz")


def test_truncated_foreign_and_huge_files_are_refused(tmp_path):
    good, path = (DATA / "fpca_v1.npz").read_bytes(), tmp_path / "bad.npz"
    flipped = good.replace(face.load(DATA / "fpca_v1.npz").eigenvalues.tobytes(), np.ones(2).tobytes())
    for content in *(good[:n] for n in range(0, len(good), 499)), flipped, b"a,b\n":
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            face.load(path)
    np.savez(path, x=1)
    with pytest.raises(ValueError, match="not a face model"):
        face.load(path)
    path.write_bytes(good)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (2**40,)})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("more.npy", header.getvalue())
    with pytest.raises(ValueError, match="over the limit"):
        face.load(path)


class OneWay:
    """A pipe or a download, which has only one of `read` and `write`."""

    def __init__(self, **methods):
        vars(self).update(methods)


def test_file_objects(tmp_path, data):
    for result in face.fit(data.Y), face.regress(data.Y, np.arange(60.0)):
        buffer, piped = io.BytesIO(), io.BytesIO()
        result.save(buffer)
        result.save(OneWay(write=piped.write))
        with gzip.open(tmp_path / "model.gz", "wb") as file:
            result.save(file)
        with gzip.open(tmp_path / "model.gz") as file:
            for source in buffer, OneWay(read=io.BytesIO(piped.getvalue()).read), file:
                np.testing.assert_equal(face.load(source).__getstate__(), result.__getstate__())
        assert not buffer.closed


def test_file_objects_that_are_refused(data):
    model, buffer = face.fit(data.Y), io.BytesIO()
    model.save(buffer)
    second = buffer.tell()
    face.fit(data.Y[:9]).save(buffer)
    with pytest.raises(ValueError, match="save one model in each file"):
        face.load(io.BytesIO(buffer.getvalue()))
    buffer.seek(second)
    assert face.load(buffer).n_curves == 9
    with pytest.raises(ValueError, match="the file is not a face model, or is truncated"):
        face.load(io.BytesIO(buffer.getvalue()[:900]))
    for call in face.load, model.save:
        with pytest.raises(TypeError, match="open for text"):
            call(io.StringIO())
        with pytest.raises(TypeError, match="a path or a binary file"):
            call(None)


@pytest.mark.parametrize("action", ["SIG_DFL", "SIG_IGN"], ids=["killed", "write fails"])
def test_an_interrupted_save_leaves_the_old_file(tmp_path, action):
    path, old = tmp_path / "model.npz", (DATA / "fpca_v1.npz").read_bytes()
    path.write_bytes(old)
    code = f"""
import face, resource, signal, sys
model = face.fit(face.simulate.curves(seed=0).Y)
signal.signal(signal.SIGXFSZ, signal.{action})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
model.save(sys.argv[1])
"""
    result = subprocess.run([sys.executable, "-B", "-c", code, path], capture_output=True, text=True)
    assert path.read_bytes() == old
    if action == "SIG_DFL":
        assert result.returncode < 0
    else:
        assert "too large" in result.stderr
        assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("version", [1, 2])
def test_no_flipped_bit_in_the_directory_goes_unnoticed(tmp_path, version):
    good = (DATA / f"fpca_v{version}.npz").read_bytes()
    expected = pickle.dumps(face.load(DATA / f"fpca_v{version}.npz"))
    path = tmp_path / "bad.npz"
    # The members have checksums of their own. The last entries of the directory are of optional arrays.
    for place in range(len(good) - 250, len(good)):
        for bit in place % 8, (place + 3) % 8, 0:
            path.write_bytes(good[:place] + bytes([good[place] ^ 1 << bit]) + good[place + 1 :])
            with contextlib.suppress(ValueError):
                assert pickle.dumps(face.load(path)) == expected


def test_old_files_give_the_answers_that_they_gave():
    Y = np.where(np.eye(12, 30) + np.eye(12, 30, 1), np.nan, fixture_curves())
    for version in 1, 2:
        answers = np.load(DATA / f"answers_v{version}.npz")
        single, levels = (face.load(DATA / f"{kind}_v{version}.npz") for kind in ("fpca", "multilevel"))
        assert_close(single.transform(Y), answers["scores"])
        assert_close(single.transform(Y, "integral"), answers["integrals"])
        assert_close(single.transform_irregular(Y[:, ::2], [single.t[::2]] * 12), answers["irregular"])
        assert_close(single.bands(Y), answers["bands"])
        assert_close(single.bands(Y, simultaneous=True), answers["simultaneous"], 1e-7)
        assert_close(levels.predict(Y, np.arange(12) // 2, [1, "b"] * 6), answers["levels"], 1e-7)
    channels = face.load(DATA / "channels_v2.npz")
    assert_close(channels.predict({"a": Y})["b"], answers["channels"])


def adaptive_curves():
    """Ten components, a narrow peak, and noise that grows along the grid."""
    i, j = np.indices((40, 240))
    waves = sum(np.sin((k + 0.3) * i * i) * np.sin(k * j / 50) / k for k in range(1, 10))
    return waves + 3 * np.cos(i // 2) * (j == 90) + (j + 40) / 2000 * np.sin(1.7 * (i + 1) ** 2 * j * j)


def adaptive_answers(single, levels, channels):
    Y = adaptive_curves()[:4]
    gappy = np.where(np.eye(4, 240, 100) + np.eye(4, 240, 101), np.nan, Y)
    return {
        "scores": single.transform(Y),
        "gappy_scores": single.transform(gappy),
        "bands": np.array(single.bands(gappy + np.sin(np.arange(240) ** 2)))[..., ::5],
        "levels": levels.predict(gappy, [0, 0, 1, 1])[:, ::5],
        "channels": channels.transform(gappy.reshape(4, 2, -1)),
    }


@pytest.mark.parametrize("version", [2, 3])
def test_adaptive_models_give_the_answers_that_they_gave(tmp_path, version):
    """Of adaptive_curves, with adaptive=True and n_components=2: fit, fit_multilevel and fit_channels."""
    models = pickle.loads((DATA / f"adaptive_v{version}.pkl").read_bytes())
    for k, model in enumerate(models):
        model.save(tmp_path / f"{k}.npz")
    saved_again = [face.load(tmp_path / f"{k}.npz") for k in range(3)]
    expected = np.load(DATA / f"adaptive_answers_v{version}.npz")
    for own in models, saved_again, [face.load(DATA / f"adaptive_v{version}.npz"), *models[1:]]:
        for name, found in adaptive_answers(*own).items():
            assert_close(found, expected[name], 1e-7)


def spiked_channels():
    i, j = np.indices((20, 120))
    Y = np.sin(i * i) * np.sin(j / 20) + np.cos(i) * j / 120 + 0.05 * np.sin(1.7 * (i + 1) * j * j)
    return (Y + 9 * (j == 17 * i + 5)).reshape(20, 2, 60)


def test_robust_channels_of_version_3_still_set_spikes_aside():
    """The file is of spiked_channels, with robust=True, n_components=2 and knots=10."""
    model = face.load(DATA / "robust_channels_v3.npz")
    expected = np.load(DATA / "robust_channels_answers_v3.npz")["scores"]
    for loaded in model, pickle.loads(pickle.dumps(model)):
        assert_close(loaded.transform(spiked_channels()), expected, 1e-7)


def test_version_1_keeps_its_weights_beside_a_hole():
    t = np.append(np.arange(15.0), 100 + np.arange(15))
    assert_close(face.load(DATA / "hole_v1.npz").weights, np.gradient(t))
    assert face.fit(fixture_curves(), t, adaptive=True).weights.max() == 1


def test_pickles_name_only_the_package(data):
    for item in face.fit(data.Y), face.Smoother(data.t), face.Accumulator(data.t):
        assert b"face._" not in pickle.dumps(item)
        assert f"class {type(item).__name__}" in inspect.getsource(type(item))
