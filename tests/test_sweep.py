"""Random calls of every estimator on plausible curves: none may crash, and few may be far off in silence."""

import warnings

import numpy as np
import pytest

import face

from .reference import pca_prediction

N_CALLS = 120


def random_curves(rng):
    """The grid, the signal and the curves."""
    n_curves, n_points = np.exp(rng.uniform(np.log([6, 12]), np.log([120, 600]))).astype(int)
    t = np.linspace(0, 1, n_points) ** rng.choice([1, 1, 2])
    shapes = rng.choice(
        [
            np.cos(np.outer([2, 5, 9], t) + rng.uniform(0, 6, (3, 1))),
            np.exp(-(((t - rng.random((3, 1))) / 0.05) ** 2)),
            rng.normal(size=(3, n_points)).cumsum(axis=1) / np.sqrt(n_points),
        ]
    )
    X = rng.normal(rng.normal(size=3), [1, 0.6, 0.3], (n_curves, 3)) @ shapes
    if rng.random() < 0.2:
        X = 10 * np.exp(X / 3)
        return t, X, rng.poisson(X).astype(float)
    return t, X, X + rng.choice([0, 0.02, 0.4]) * X.std(axis=0).mean() * rng.normal(size=X.shape)


def random_gaps(rng, shape):
    places = np.linspace(0, 1, shape[1]) - rng.random((shape[0], 1))
    patterns = rng.random(shape) < 0.2, abs(places) < 0.08, places > 0.5, abs(places) > 0.35
    return patterns[rng.integers(4)]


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
