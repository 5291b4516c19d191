"""SciPy's splines of a model, and derivatives."""

import dask.array as da
import numpy as np
import pytest

import face

from ..reference import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::face.FaceWarning")
EVEN = np.linspace(0, 1, 600)
GRIDS = {
    "even": (EVEN, {}),
    "falling": (4000 - 3333.3 * EVEN**2, {}),
    "dates": (1.7e9 + 60 * np.arange(600.0), {"degree": 2}),
    "hole": (EVEN + 0.4 * (EVEN > 0.6), {"knots": np.linspace(-0.1, 1.5, 30)}),
    "period": (2 + EVEN, {"period": 1.2}),
    "both ends of a period": (EVEN, {"period": 1}),
}


def peak(centre):
    return np.exp(-0.5 * (((EVEN - centre + 0.5) % 1 - 0.5) / 0.004) ** 2)


def curves(has_peaks):
    data = face.simulate.curves(1, 80, 600, noise_variance=0.01, seed=0)
    return data.Y + has_peaks * (10 * peak(0.3) + 5 * peak(0.995) + 3 * data.signal[:, :1] * peak(0.8))


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("has_peaks", [False, True])
@pytest.mark.parametrize("adaptive", [False, True])
def test_splines_and_derivatives(grid, has_peaks, adaptive):
    t, options = GRIDS[grid]
    Y = curves(has_peaks)
    model = face.fit(Y, t, adaptive=adaptive, n_components=3, **options)
    mean, functions = model.to_splines()
    assert_close(mean(t), model.mean, 1e-7)
    assert_close(functions(t).T, model.eigenfunctions, 1e-7)
    between = t[:-1] + 0.3 * np.diff(t)
    assert_close(functions(between, 1).T, model.eigenfunctions_at(between, 1), 1e-6)
    assert_close(mean(between), model.mean_at(between), 0.05)
    if "period" in options:
        assert_close(mean(between + 3 * options["period"]), mean(between), 1e-8)
        assert_close(functions(between - options["period"]), functions(between), 1e-8)
    else:
        assert np.isnan([mean(t.max() + np.ptp(t)), *functions(t.min() - np.ptp(t))]).all()

    step = 1e-4 * np.abs(np.diff(t))[2:-1]
    for times in between[2:-1], t[2:-2]:
        after, before = times + step, times - step
        for call in model.mean_at, lambda *at: model.predict(Y[:2], *at):
            assert_close(call(times, 1), (call(after) - call(before)) / (after - before), 1e-3)
    assert_close(model.inverse_transform(model.scores[:2], derivative=1), model.predict(Y[:2], t, 1), 1e-6)


@pytest.mark.parametrize("adaptive", [False, True])
def test_second_derivatives_keep_narrow_peaks(adaptive):
    model = face.fit(curves(True), EVEN, adaptive=adaptive)
    differences = np.diff(model.mean, 2) * 599**2
    assert_close(model.mean_at(EVEN[1:-1], 2), differences, 0.2)  # of a peak with a few points
    assert differences.min() < -0.7 * 10 / 0.004**2


@pytest.mark.parametrize("period", [None, 7])
def test_steps_keep_the_points_that_lie_on_knots(period):
    model = face.fit(
        curves(False)[:, :201], np.linspace(3, 10, 201), degree=0, penalty_order=1, period=period
    )
    assert_close(model.to_splines()[1](model.t).T, model.eigenfunctions)


def test_splines_of_sparse_curves_and_splines_that_are_changed():
    rng = np.random.default_rng(0)
    points = [np.sort(rng.choice(600, 20, replace=False)) for _ in range(80)]
    values = [y[own] for y, own in zip(curves(True), points, strict=True)]
    model = face.fit_irregular(values, [EVEN[own] for own in points])
    mean, functions = model.to_splines()
    assert_close(mean(model.t), model.mean)
    functions.c[:] = 0
    assert_close(model.to_splines()[1](model.t).T, model.eigenfunctions)


def test_derivatives_of_levels_channels_and_dask(data):
    subject, t = np.arange(60) // 2, data.t
    levels, joint = face.fit_multilevel(data.Y, subject, t=t), face.fit_channels({"a": data.Y}, t)
    model = face.fit(data.Y, t)
    for call in (
        lambda order: levels.predict(data.Y, subject, derivative=order),
        lambda order: joint.predict({"a": data.Y}, derivative=order)["a"],
        lambda order: model.predict(da.from_array(data.Y, 25), derivative=order).compute(),
    ):
        assert_close(call(1)[:, 1:-1], np.gradient(call(0), t, axis=1)[:, 1:-1], 0.01)
    with pytest.raises(ValueError, match="derivative"):
        model.mean_at(t, -1)
    with pytest.raises(TypeError, match="derivative"):
        model.predict(data.Y, derivative=0.5)
