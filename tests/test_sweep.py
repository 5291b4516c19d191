"""Random calls of every estimator on plausible curves: none may crash, and few may be far off in silence."""

import warnings

import numpy as np
import pytest

import face

from .reference import pca_prediction

N_CALLS = 120
N_LINED_UP = 30


def random_shapes(rng, t):
    """Three waves, bumps or random walks."""
    return rng.choice(
        [
            np.cos(np.outer([2, 5, 9], t) + rng.uniform(0, 6, (3, 1))),
            np.exp(-(((t - rng.random((3, 1))) / 0.05) ** 2)),
            rng.normal(size=(3, len(t))).cumsum(axis=1) / np.sqrt(len(t)),
        ]
    )


def random_curves(rng):
    """The grid, the signal and the curves."""
    n_curves, n_points = np.exp(rng.uniform(np.log([6, 12]), np.log([120, 600]))).astype(int)
    t = np.linspace(0, 1, n_points) ** rng.choice([1, 1, 2])
    shapes = random_shapes(rng, t)
    X = rng.normal(rng.normal(size=3), [1, 0.6, 0.3], (n_curves, 3)) @ shapes
    if rng.random() < 0.2:
        X = 10 * np.exp(X / 3)
        return t, X, rng.poisson(X).astype(float)
    return t, X, X + rng.choice([0, 0.02, 0.4]) * X.std(axis=0).mean() * rng.normal(size=X.shape)


def random_gaps(rng, shape):
    places = np.linspace(0, 1, shape[1]) - rng.random((shape[0], 1))
    patterns = rng.random(shape) < 0.2, abs(places) < 0.08, places > 0.5, abs(places) > 0.35
    return patterns[rng.integers(4)]


def lined_up_gaps(rng, shape):
    """Late starts, early ends, drop-out, two instruments whose ranges overlap, or interleaved points."""
    u, draws = np.linspace(0, 1, shape[1]), rng.random((shape[0], 1))
    is_other = draws < rng.uniform(0.4, 0.75)
    patterns = (
        is_other & (u < rng.uniform(0.2, 0.5)),
        is_other & (u > rng.uniform(0.5, 0.8)),
        u > 0.3 + draws,
        np.where(draws < 0.5, u > 0.75, u < 0.25),
        (np.arange(shape[1]) % 2 == 0) == (draws < 0.5),
    )
    return patterns[rng.integers(5)]


def random_call(rng, t, Y):
    """The predictions, and the diagnosis."""
    adaptive, robust = (rng.random(2) < [0.5, 0.25]).tolist()
    kind = rng.choice(["fit", "fit", "irregular", "levels", "channels", "structured", "stream"])
    if kind not in ("structured", "stream") and rng.random() < 0.6:
        Y = np.where(random_gaps(rng, Y.shape), np.nan, Y)
    if kind == "levels":
        subject = np.arange(len(Y)) // 2
        model = face.fit_multilevel(Y, subject, t=t, adaptive=adaptive)
        return model.predict(Y, subject), model.diagnose(Y)
    if kind == "channels":
        halves, times = (dict(enumerate(np.array_split(own, 2, axis=-1))) for own in (Y, t))
        model = face.fit_channels(halves, times, adaptive=adaptive, robust=robust)
        return np.hstack(list(model.predict(halves).values())), model.diagnose(halves)
    model = {
        "fit": lambda: face.fit(Y, t, adaptive=adaptive, robust=robust, center=bool(rng.random() < 0.8)),
        "irregular": lambda: face.fit_irregular(Y, [t] * len(Y), t=t),
        "structured": lambda: face.fit_structured(Y, np.eye(len(Y)) / len(Y), t),
        "stream": lambda: face.Accumulator(t).update(Y).fit(),
    }[kind]()
    assert "curves" in str(model.summary())
    return model.predict(Y), model.diagnose(Y)


@pytest.mark.parametrize("part", range(2))
def test_random_calls(part):
    """About one call in 200 is far off and one in 1,000 silently, so these bounds fail once in 500 runs."""
    warned = []
    for seed in range(part * N_CALLS, (part + 1) * N_CALLS):
        rng = np.random.default_rng(seed)
        t, X, Y = random_curves(rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", face.FaceWarning)
            predicted, found = random_call(rng, t, Y)
        for values in predicted, found.score_distance, found.residual_distance, found.residual_limit:
            assert np.isfinite(values).all(), seed
        error, *simple = (
            np.mean((own - X) ** 2) for own in (predicted, Y.mean(axis=0), pca_prediction(Y, 3))
        )
        if error > 2 * max(simple) or np.abs(predicted - Y.mean()).max() > 2 * np.ptp(Y):
            warned.append(bool(caught))
    assert len(warned) <= 4
    assert warned.count(False) <= 2


def total_variance_and_fills(kind, Y):
    """The sum of an adaptive fit's eigenvalues, and its fills with their deviations."""
    if kind == "levels":
        subject = np.arange(len(Y)) // 3
        model = face.fit_multilevel(Y, subject, adaptive=True)
        total = model.between.eigenvalues.sum() + model.within.eigenvalues.sum()
        return total, *model.impute(Y, subject, return_std=True)
    if kind == "channels":
        halves = Y.reshape(len(Y), 2, -1)
        model = face.fit_channels(halves, adaptive=True, scale=False)
        return model.eigenvalues.sum() / 2, *model.impute(halves, return_std=True)
    curves = Y[:, None] if kind == "images" else Y
    model = face.fit_images(curves) if kind == "images" else face.fit(curves, adaptive=True)
    return model.eigenvalues.sum(), *model.impute(curves, return_std=True)


@pytest.mark.parametrize("kind", ["curves", "channels", "levels", "images"])
@pytest.mark.filterwarnings("ignore::face.FaceWarning")
def test_random_gaps_that_line_up(kind):
    """The variance is that of the complete curves, but for the chance of which curves show a component.

    One call in ten covers under 88%, mostly of interleaved rough curves, so the last bounds seldom fail.
    """
    ratios, covered, errors = [], [], []
    for seed in range(N_LINED_UP):
        rng = np.random.default_rng(seed)
        shapes = random_shapes(rng, np.linspace(0, 1, 2 * rng.integers(20, 150)))
        X = rng.normal(0, [1, 0.7, 0.5], (3 * rng.integers(50, 130), 3)) @ shapes
        whole = X + rng.choice([0.02, 0.3]) * X.std() * rng.normal(size=X.shape)
        gaps = lined_up_gaps(rng, X.shape)
        Y = np.where(gaps, np.nan, whole)
        total, filled, std = total_variance_and_fills(kind, Y)
        misses = (filled.reshape(Y.shape) - whole)[gaps]
        ratios.append(total / X.var(axis=0).mean())
        covered.append(np.mean(np.abs(misses) < 1.96 * std.reshape(Y.shape)[gaps]))
        errors.append(np.mean(misses**2) / np.mean((np.nanmean(Y, axis=0) - whole)[gaps] ** 2))
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)
    assert np.mean(np.abs(np.subtract(ratios, 1)) < 0.15) >= 0.85
    assert np.mean(covered) > 0.88
    assert np.mean(np.greater(covered, 0.88)) >= 0.7
    assert np.mean(np.less(errors, 1.1)) >= 0.9
