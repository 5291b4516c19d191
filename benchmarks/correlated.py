"""Rewrite the manual's table on correlated noise: python -m benchmarks.correlated."""

import warnings
from functools import partial

import numpy as np
from scipy.signal import butter, filtfilt, lfilter
from sklearn.decomposition import PCA

import face

from .report import publish, table

N_SETS = 10


def autoregression(white, correlation=0.8):
    return lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], white)


def interpolated(white):
    places = np.arange(white.shape[1])
    return np.array([np.interp(places / 3, places, row) for row in white])


def low_pass(white):
    return 2 * filtfilt(*butter(4, 0.3), white)


FILTERS = {
    "autoregression, 0.5": partial(autoregression, correlation=0.5),
    "autoregression, 0.8": autoregression,
    "interpolated threefold": interpolated,
    "low-pass filtered": low_pass,
}


def curves(colour=autoregression, seed=0, n_curves=120):
    """Three smooth components, and the same with noise that has passed this filter."""
    rng = np.random.default_rng(seed)
    X = face.simulate.curves(1, n_curves, 600, seed=rng).signal
    return X, X + colour(rng.normal(size=X.shape))


def measures(X, Y):
    """The rank and the error without the option, the same with it, and the coverage of its bands."""
    pca = PCA(3, svd_solver="full")
    theirs = np.sum((pca.inverse_transform(pca.fit_transform(Y)) - X) ** 2)
    for choice in False, True:
        model = face.fit(Y, adaptive=True, pve=1, correlated_noise=choice)
        yield from (model.n_components, np.sum((model.predict(Y) - X) ** 2) / theirs)
    lower, upper = model.bands(Y)
    yield np.mean((lower < X) & (upper > X))


def section():
    rows = []
    for name, colour in FILTERS.items():
        means = np.mean([list(measures(*curves(colour, seed))) for seed in range(N_SETS)], axis=0)
        rows.append([name, *map(format, means, [".0f", ".0f", ".1f", ".2f", ".0%"])])
    return table(
        ["noise", "components without the option", "error", "with it", "error", "95% bands hold"], rows
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", face.FaceWarning)
    publish({"correlated": section})
