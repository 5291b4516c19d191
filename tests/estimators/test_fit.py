"""`fit` on complete curves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import face

from .. import reference
from ..reference import assert_close, assert_same_functions, assert_same_model

EVEN = reference.default_grid(240)
UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 240))
HOLE = np.where(EVEN < 0.5, EVEN, EVEN + 0.6)


@pytest.mark.parametrize("smoothing", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize(
    ("t", "basis"),
    [
        (EVEN, {"knots": 20}),
        (EVEN, {"knots": 200}),
        (UNEVEN, {"knots": 20}),
        (UNEVEN[::-1], {"knots": 35, "degree": 5, "penalty_order": 3}),
        (HOLE, {"knots": 30}),
        (EVEN, {"knots": 13, "degree": 1, "penalty_order": 1}),
        (EVEN, {"knots": 11, "degree": 0, "penalty_order": 0}),
        (EVEN, {"knots": np.array([0, 0.1, 0.15, 0.4, 0.7, 0.8, 1])}),
        (EVEN, {"knots": 16, "period": 1}),
    ],
)
def test_matches_the_dense_formulas(data, t, basis, smoothing):
    model = face.fit(data.Y, t, n_components=3, smoothing=smoothing, **basis)
    S, K = reference.smoother(t, smoothing, **basis), np.cov(data.Y.T, bias=True)
    values, functions = reference.eigenpairs(S @ K @ S, t)
    assert_allclose(model.eigenvalues, values[:3], rtol=1e-8)
    assert_same_functions(model.eigenfunctions, functions[:3], 1e-7)
    assert_allclose(model.explained_variance_ratio, values[:3] / values.sum(), rtol=1e-8)
    assert_allclose(model.noise_variance, np.trace(K - S @ K @ S) / 240 * 60 / 59, rtol=1e-8)
    assert_close(model.eigenfunctions * model.weights @ model.eigenfunctions.T, np.eye(3))


@pytest.mark.parametrize(("t", "alpha", "center"), [(EVEN, 1, True), (UNEVEN, 2, True), (EVEN, 11, False)])
def test_smoothing_minimises_pgcv(data, t, alpha, center):
    Y = data.Y + t / t[-1]
    expected = reference.best_smoothing(Y - center * Y.mean(axis=0), t, 20, alpha)
    assert face.fit(Y, t, knots=20, gcv_alpha=alpha, center=center).smoothing == pytest.approx(
        expected, rel=1e-4
    )


def test_periodic_results_join_up(data):
    model = face.fit(data.Y, data.t, period=1)
    for order in range(3):
        ends = model.eigenfunctions_at(data.t[0] + np.array([0, 1 - 1e-10, 5]), order)
        assert_close(ends, np.repeat(ends[:, :1], 3, axis=1), 1e-6)


def test_huge_smoothing_leaves_straight_lines(data):
    model = face.fit(data.Y, smoothing=1e18, pve=1)
    assert model.n_components == 2
    assert np.abs(np.diff(model.eigenfunctions, 2)).max() < 1e-9


@pytest.mark.parametrize("gaps", [False, True])
def test_units_and_offsets_do_not_matter(data, gappy, gaps):
    Y = gappy if gaps else data.Y
    expected = face.fit(Y)
    for scale in 1e-12, 1e12:
        model = face.fit(Y * scale)
        assert_close(model.scores / scale, expected.scores)
        assert_close(model.eigenfunctions, expected.eigenfunctions)
    assert_close(face.fit(Y + 1e9).scores, expected.scores, 1e-5)
    assert_close(face.fit(Y + np.random.default_rng(0).normal(0, 100, 240)).eigenvalues, expected.eigenvalues)
    epoch = face.fit(Y, 1.7e9 + 5.0 * np.arange(240))
    assert_close(epoch.eigenvalues / 1200, expected.eigenvalues)
    assert_close(epoch.predict(Y), expected.predict(Y))
    falling = face.fit(Y[:, ::-1], EVEN[::-1])
    assert_close(falling.eigenfunctions[:, ::-1], expected.eigenfunctions)
    assert_close(falling.scores, expected.scores)


@pytest.mark.parametrize("dtype", ["f8", "f4", "f2", ">f8", "i2", "u1", "g", "O"])
@pytest.mark.parametrize("layout", ["C", "F", "strided", "unaligned", "list"])
def test_any_dtype_and_layout(data, dtype, layout):
    counts = np.round(10 * data.Y + 100)
    Y = counts.astype(dtype, order="F" if layout == "F" else "C")
    if layout == "strided":
        Y = np.repeat(Y, 2, axis=1)[:, ::2]
    elif layout == "unaligned" and dtype != "O":
        Y = np.frombuffer(b"x" + Y.tobytes(), dtype, offset=1).reshape(Y.shape)
    assert_same_model(face.fit(Y.tolist() if layout == "list" else Y), face.fit(counts))


@pytest.mark.parametrize("shape", [(55, 7), (2, 240), (2, 5), (3, 10)])
def test_small_inputs(shape):
    Y, t = face.simulate.curves(2, *shape, seed=1).Y, reference.default_grid(shape[1])
    model = face.fit(Y, n_components=1)
    S = reference.smoother(t, model.smoothing, min(100, len(t) // 2, len(t) - 4))
    assert_allclose(
        model.eigenvalues, reference.eigenpairs(S @ np.cov(Y.T, bias=True) @ S, t)[0][:1], rtol=1e-6
    )
    assert (model.scores.shape, model.eigenfunctions.shape) == ((shape[0], 1), (1, shape[1]))


def test_noise_free_rank_two(data):
    Y = np.random.default_rng(0).normal(size=(30, 2)) @ data.eigenfunctions[:2]
    model = face.fit(Y, pve=1)
    assert model.n_components == 2
    assert_close(model.predict(Y), Y, 1e-5)
    assert_close(model.bands(Y)[1], Y, 1e-3)
    with pytest.warns(face.FaceWarning, match="rank"):
        assert face.fit(Y, n_components=5).n_components == 2


def test_pve(data):
    every = face.fit(data.Y, pve=1)
    assert every.explained_variance_ratio.sum() == pytest.approx(1)
    assert_close(
        every.eigenfunctions * every.weights @ every.eigenfunctions.T, np.eye(every.n_components), 1e-7
    )
    for pve in 0.5, 0.9, 0.999:
        assert face.fit(data.Y, pve=pve).n_components == 1 + np.sum(
            every.explained_variance_ratio.cumsum() < pve
        )


def test_sign_of_a_sine_is_stable():
    sine = np.sin(2 * np.pi * EVEN)
    for seed in range(10):
        Y = np.outer(np.random.default_rng(seed).normal(size=9), sine)
        assert face.fit(Y).eigenfunctions[0] @ sine > 0


def spoiled(value):
    Y = np.random.default_rng(0).normal(size=(10, 30))
    Y[4, 17] = value
    return Y


GOOD, GRID = spoiled(0), np.arange(30.0)


@pytest.mark.parametrize(
    ("Y", "options", "message"),
    [
        (spoiled(np.inf), {}, "infinite value at row 4, column 17"),
        (spoiled(-np.inf)[4:], {}, "infinite value at row 0, column 17"),
        (spoiled(1e200), {}, "too large"),
        (GOOD, {"t": np.minimum(GRID, 28)}, "repeated value 28"),
        (GOOD, {"t": np.where(GRID == 3, np.nan, GRID)}, "finite.*position 3"),
        (GOOD, {"t": np.roll(GRID, 3)}, "sorted"),
        (GOOD, {"t": GRID[:10]}, "transpose"),
        (GOOD, {"t": GRID[:11]}, "length 11$"),
        (GOOD + 1j, {}, "complex"),
        (GOOD.astype(str), {}, "text"),
        (GOOD[None], {}, "3-D"),
        ([[1, 2, 3], [1, 2]], {}, "different lengths"),
        (GOOD[0], {}, "single curve"),
        (GOOD[[0, 0, 0]], {}, "do not vary"),
        (GOOD * np.nan, {}, "no curve"),
        (GOOD[:, :4], {}, "too short for degree 3"),
        (GOOD, {"knots": 28}, "more than the 30 grid points"),
        (np.broadcast_to(0.0, (2, 10**5)), {"knots": 5001}, "at most 5,000"),
        (GOOD, {"knots": [0.2, 0.5, 1]}, "cover the grid"),
        (GOOD, {"knots": 2.5}, "integer"),
        (GOOD, {"period": 0.5}, "more than period"),
        (GOOD, {"pve": 99}, "pve"),
        (GOOD, {"n_components": 0}, "n_components"),
        (GOOD, {"smoothing": -1}, "smoothing"),
        (GOOD, {"gcv_alpha": 20}, "gcv_alpha"),
        (GOOD, {"penalty_order": 9}, "penalty_order"),
        (GOOD, {"n_threads": 0}, "n_threads"),
    ],
)
def test_bad_input_is_named(Y, options, message):
    with pytest.raises(TypeError if message in ("complex", "text", "integer") else ValueError, match=message):
        face.fit(Y, **options)
