"""Intervals for the mean and the components."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import face

from ..reference import assert_close, assert_same_model

NAMES = "mean", "eigenvalues", "eigenfunctions"
may_be_close = pytest.mark.filterwarnings("ignore:eigenvalues . and . are too close")


def widths(result, **options):
    return [np.diff(result.interval(name, **options), axis=0)[0] for name in NAMES]


def aligned(functions, model):
    return functions * np.sign((functions * model.eigenfunctions).sum(axis=1, keepdims=True))


def narrow_peaks(seed):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 600)
    functions = np.exp(-0.5 * ((t - np.array([[0.2], [0.45], [0.7]])) / 0.003) ** 2)
    functions /= np.sqrt(np.mean(functions**2, axis=1, keepdims=True))
    values = np.array([0.03, 0.01, 0.003])
    Y = rng.normal(size=(200, 3)) * values**0.5 @ functions + rng.normal(0, 0.3, (200, 600))
    return face.simulate.Sample(t, Y, Y, values, functions, 0.09)


@may_be_close
@pytest.mark.parametrize(
    ("kind", "adaptive", "n_sets"),
    [
        (1, True, 200),
        (2, True, 200),
        (2, False, 200),
        ("gaps", True, 60),
        ("sparse", True, 30),
        ("peaks", True, 60),
    ],
)
@pytest.mark.filterwarnings("ignore:smoothing takes")
def test_coverage(kind, adaptive, n_sets):
    covered = []
    for seed in range(n_sets):
        case = 2 if kind == 2 else 1
        data = narrow_peaks(seed) if kind == "peaks" else face.simulate.curves(case, 200, 240, seed=seed)
        Y = face.simulate.gaps(data.Y, width=0.15, seed=seed + 500) if kind == "gaps" else data.Y
        if kind == "sparse":
            Y = np.where(np.random.default_rng(seed + 500).random(Y.shape) < 0.08, Y, np.nan)
        result = face.bootstrap(Y, data.t, n_resamples=100, seed=seed, n_components=3, adaptive=adaptive)
        truths = 0, data.eigenvalues, aligned(data.eigenfunctions, result.model)
        errors = [abs(getattr(result.model, name) - truth) for name, truth in zip(NAMES, truths, strict=True)]
        lower, upper = result.interval("eigenvalues")
        pointwise, whole = widths(result), widths(result, simultaneous=True)
        covered.append(
            [
                np.mean(errors[0] < pointwise[0] / 2),
                np.all(errors[0] < whole[0] / 2),
                np.mean((lower < data.eigenvalues) & (data.eigenvalues < upper)),
                np.mean(errors[2] < pointwise[2] / 2),
            ]
        )
    rates, errors = np.mean(covered, axis=0), np.std(covered, axis=0) / np.sqrt(n_sets)
    # Smoothing biases a plain fit's components, and any fit at the feet of narrow peaks.
    judged = [0, 2, 3] if kind == "peaks" else slice(None if adaptive else 2)
    assert (rates > 0.925 - 3 * errors)[judged].all()
    most = 0.995 if kind == "sparse" else 0.98  # the mixed model smooths its mean more than the bands assume
    assert kind == "peaks" or (rates[[0, 3]] < most + 3 * errors[[0, 3]]).all()


@may_be_close
@pytest.mark.parametrize(
    "options", [{}, {"center": False}, {"adaptive": True}, {"n_components": 1}, {"gaps": True}]
)
@pytest.mark.filterwarnings("ignore::face.FaceWarning")
def test_the_spread_is_that_of_refits(options):
    options = {"n_components": 3, "knots": 30} | options
    data, rng = face.simulate.curves(1, 400, 300, seed=0), np.random.default_rng(1)
    Y = face.simulate.gaps(data.Y, width=0.15, seed=2) if options.pop("gaps", False) else data.Y
    result = face.bootstrap(Y, data.t**1.5, seed=0, **options)
    assert_same_model(result.model, face.fit(Y, data.t**1.5, **options))
    refits = [
        face.fit(Y, data.t**1.5, sample_weight=rng.multinomial(400, [1 / 400] * 400), **options)
        for _ in range(100)
    ]
    found = [
        [m.mean for m in refits],
        [m.eigenvalues for m in refits],
        [aligned(m.eigenfunctions, result.model) for m in refits],
    ]
    for width, own in zip(widths(result), found, strict=True):
        np.testing.assert_allclose(
            np.linalg.norm(width) / 3.92, np.linalg.norm(np.std(own, axis=0)), rtol=0.3
        )


@may_be_close
@pytest.mark.parametrize("sizes", [[12] * 6, [2, 4, 8, 12, 20, 40]])
def test_the_band_of_the_mean_holds_with_six_groups(sizes):
    groups, held = np.arange(6).repeat(sizes), []
    functions = np.sin(np.outer(np.arange(1, 25), np.linspace(1, 4, 60))) / 3
    for rng in map(np.random.default_rng, range(120)):
        Y = (rng.normal(size=(6, 24))[groups] + rng.normal(size=(len(groups), 24))) @ functions
        Y += rng.normal(0, 0.3, Y.shape)
        result = face.bootstrap(Y, groups=groups, adaptive=True, n_components=1, n_resamples=100, seed=rng)
        lower, upper = result.interval("mean", simultaneous=True)
        held.append((lower < 0).all() and (upper > 0).all())
    assert np.mean(held) >= 0.85


def test_a_single_component_has_the_error_that_noise_gives_it():
    covered = []
    for seed in range(30):
        rng, t = np.random.default_rng(seed), np.linspace(0, 1, 300)
        function = 2**0.5 * np.sin(np.pi * t)
        result = face.bootstrap(
            rng.normal(size=(100, 1)) * function + rng.normal(size=(100, 300)),
            t,
            adaptive=True,
            n_components=1,
            seed=0,
        )
        lower, upper = result.interval("eigenfunctions")
        covered.append(np.mean((lower < function) & (function < upper)))
        assert (upper - lower).mean() < 0.3  # unsmoothed, it would be 0.39
    assert np.mean(covered) > 0.85


@may_be_close
def test_groups_and_weights(data):
    options = {"n_components": 2, "smoothing": 100.0, "n_resamples": 2000, "seed": 0}
    Y, ids = data.Y.repeat(4, axis=0), [f"s{i:02}" for i in range(60) for _ in range(4)]
    once, repeated = (widths(face.bootstrap(own, **options)) for own in (data.Y, Y))
    assert_close(repeated[1], once[1] / 2, 0.1)
    padded = np.vstack([data.Y, 50 * data.Y[:9]])
    for expected, result in (
        (once, face.bootstrap(Y, groups=ids, **options)),
        (once, face.bootstrap(data.Y, sample_weight=np.full(60, 3.7), **options)),
        (once, face.bootstrap(padded, sample_weight=np.arange(69) < 60, **options)),
        (repeated, face.bootstrap(data.Y, sample_weight=np.full(60, 4), **options)),
    ):
        for found, right in zip(widths(result)[:2], expected[:2], strict=True):
            assert found.mean() == pytest.approx(right.mean(), rel=0.12)


@may_be_close
def test_what_a_robust_fit_leaves_out_is_not_resampled(data):
    spoiled = data.Y.copy()
    spoiled[3] += 100 * np.exp(-20 * data.t)
    spoiled[10, 50] += 500
    options = {"n_components": 3, "seed": 0, "robust": True}
    found, expected = (widths(face.bootstrap(Y, **options))[0].mean() for Y in (spoiled, data.Y))
    assert found == pytest.approx(expected, rel=0.2)


def test_close_eigenvalues_are_named_and_the_advice_works():
    functions = face.simulate.curves(1, 1, 100).eigenfunctions
    said = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        Y = rng.normal(size=(200, 3)) * [2, 1, 1] @ functions + rng.normal(0, 0.3, (200, 100))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            face.bootstrap(Y, n_resamples=100, n_components=2 + seed % 2, adaptive=seed % 4 < 2, seed=0)
        said.append(
            any(
                "2 and 3 are too close" in str(w.message) and "n_components=1" in str(w.message)
                for w in caught
            )
        )
        face.bootstrap(Y, n_resamples=100, n_components=1, seed=0)
    assert np.mean(said) > 0.8


@may_be_close
@pytest.mark.parametrize("adaptive", [False, True])
def test_a_seed_gives_the_same_on_any_threads_and_units_do_not_matter(adaptive):
    Y = face.simulate.gaps(face.simulate.curves(1, 200, 2000, seed=0).Y, seed=0)
    options = {"adaptive": adaptive, "n_components": 3, "n_resamples": 330}
    first = widths(face.bootstrap(Y, seed=1, n_threads=1, **options), simultaneous=True)
    again = widths(face.bootstrap(Y, seed=1, n_threads=2, **options), simultaneous=True)
    other = widths(face.bootstrap(Y, seed=2, **options), simultaneous=True)
    scaled = widths(face.bootstrap(1e90 * (Y + 1000), seed=1, **options), simultaneous=True)
    for k, factor in enumerate([1e90, 1e180, 1]):
        assert_close(again[k], first[k], 1e-8)
        assert_close(scaled[k], factor * first[k], 1e-4)
        assert not np.allclose(other[k], first[k], rtol=1e-3)


@may_be_close
@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_plain_fit_is_read_once_with_progress(capsys, data, gappy, has_gaps):
    class Counted:
        shape, n_values = data.Y.shape, 0

        def __getitem__(self, key):
            block = (gappy if has_gaps else data.Y)[key]
            self.n_values += block.size
            return block

    fitted, resampled = Counted(), Counted()
    face.fit(fitted)
    face.bootstrap(resampled)
    assert resampled.n_values == fitted.n_values < 1.1 * data.Y.size
    assert capsys.readouterr() == ("", "")
    face.bootstrap(data.Y, progress=True)
    assert "resampling" in capsys.readouterr().err


@may_be_close
def test_the_result(data):
    times = pd.date_range("2024", periods=240, freq="h")
    original = face.bootstrap(data.Y, times, n_components=3, seed=np.random.default_rng(0))
    result = pickle.loads(pickle.dumps(original))
    for name in NAMES:
        np.testing.assert_array_equal(result.interval(name), original.interval(name))
        lowers, uppers = zip(
            result.interval(name, 0.5), result.interval(name), result.interval(name, 0.95, True), strict=True
        )
        assert (np.diff([*lowers[::-1], getattr(result.model, name), *uppers], axis=0) > 0).all()
    axes = result.plot(n_components=2, level=0.9)
    assert [ax.get_title() for ax in axes] == [
        "Eigenvalues (90%)",
        "Mean",
        "Eigenfunction 1",
        "Eigenfunction 2",
    ]
    drawn = axes[1].collections[0].get_paths()[0].vertices[:, 1]
    assert drawn.max() == pytest.approx(result.interval("mean", 0.9)[1].max())
    with pytest.raises(AttributeError, match="immutable"):
        result.model = None
    for arguments, message in (("scores",), "name must be"), (("mean", 1), "level"), (("mean", 95), "level"):
        with pytest.raises(ValueError, match=message):
            result.interval(*arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_resamples": 1}, "n_resamples"),
        ({"seed": -1}, "seed"),
        ({"groups": [1, 2]}, "one label for each"),
        ({"groups": [1] * 60}, "only one group"),
        ({"groups": [None] + [1, 2] * 29 + [3]}, "missing in row 0"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        face.bootstrap(data.Y, **options)
