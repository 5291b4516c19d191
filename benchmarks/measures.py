"""How well a fit does on real curves, for the manual's tables and for the tests."""

import numpy as np
from sklearn.metrics.pairwise import nan_euclidean_distances

import face

# The least held-out error of face.sparse, fdapace and fpca.sc; and the seconds that face.sparse took.
PEERS = {
    "cd4": (0.36462, 13),
    "bone": (0.02902, 11),
    "content_zlen": (0.25533, 8.5),
    "chickweight": (3.99035, 2.1),
}


def left_by(components, Y, n_splits=3):
    """What five `components(rows)` leave of other rows' variance, over what PCA's leave; a mean of splits."""
    ratios = []
    for seed in range(n_splits):
        order = np.random.default_rng(seed).permutation(len(Y))
        fitted = order[::2][:100]
        train, test = (Y[rows] - Y[fitted].mean(axis=0) for rows in (fitted, order[1::2]))
        both = components(fitted), np.linalg.svd(train, full_matrices=False)[2][:5]
        left = [np.sum(test**2) - np.sum((test @ np.linalg.qr(rows.T)[0]) ** 2) for rows in both]
        ratios.append(left[0] / left[1])
    return float(np.mean(ratios))


def left_unexplained(Y, t=None, n_splits=3, **options):
    """The same for a fit of the complete curves, which may have channels."""
    Y = np.asarray(Y, float)
    if Y.ndim == 3:
        Y = Y * np.c_[[channel.scale for channel in face.fit_channels(Y).channels.values()]]
    Y = Y[~np.isnan(Y.reshape(len(Y), -1)).any(axis=1)]

    def components(rows):
        if Y.ndim == 2:
            return face.fit(Y[rows], t, n_components=5, **options).eigenfunctions
        parts = face.fit_channels(Y[rows], scale=False, n_components=5, **options).channels.values()
        return np.hstack([part.eigenfunctions for part in parts])

    return left_by(components, Y.reshape(len(Y), -1), n_splits)


def fit_long(rows):
    return face.fit_irregular(rows.value, rows.time, ids=rows.id, pve=1)


def held_out(frame, name):
    """The error on the held-out rows over the best peer's, and the coverage of 95% intervals for them."""
    seen, new = frame[frame.held_out == 0], frame[frame.held_out == 1]
    band = fit_long(seen).bands_irregular(seen.value, seen.time, ids=seen.id, t=new.time, noise=True)
    lower, upper = (end[np.searchsorted(np.unique(seen.id), new.id), np.arange(len(new))] for end in band)
    error = np.sqrt(np.mean(((lower + upper) / 2 - new.value) ** 2))
    return error / PEERS[name][0], np.mean((lower < new.value) & (new.value < upper))


def gap_patterns(Y, rng):
    """Four ways to hide values: a name, the curves with NaN, and the rows to fit."""
    n_curves, n_points = Y.shape
    every = np.ones(n_curves, bool)
    places = np.arange(n_points) / n_points
    starts = rng.uniform(0, 0.7, (n_curves, 1))
    long = (starts <= places) & (places < starts + 0.3) & (rng.permutation(n_curves) % 3 == 0)[:, None]
    new = rng.permutation(n_curves) % 2 == 0
    yield "stretches", face.simulate.gaps(Y, seed=int(rng.integers(2**31))), every
    yield "scattered", np.where(rng.random(Y.shape) < 0.2, np.nan, Y), every
    yield "long", np.where(long, np.nan, Y), every
    yield "forecast", np.where(new[:, None] & (places >= 2 / 3), np.nan, Y), ~new


def simple_fills(Y):
    """The column means, those plus a line across each gap, and the mean of the five nearest curves."""
    means = np.nanmean(Y, axis=0)
    places = np.arange(Y.shape[1])
    lines = means + [np.interp(places, places[~np.isnan(y)], y[~np.isnan(y)]) for y in Y - means]
    nearest = nan_euclidean_distances(Y).argsort(axis=1)[:, 1:6]
    return means, lines, lines[nearest].mean(axis=1)


def imputation(Y, t, seed=0):
    """For each pattern: the error of `impute` over the best simple one, its coverage, and the variance."""
    rng = np.random.default_rng(seed)
    Y = some_complete(Y, rng)
    found = {}
    for name, gappy, fitted in gap_patterns(Y, rng):
        model = face.fit(gappy[fitted], t, adaptive=True)
        filled, std = model.impute(gappy, return_std=True)
        hidden = np.isnan(gappy)
        ours, *simple = (np.linalg.norm((own - Y)[hidden]) for own in (filled, *simple_fills(gappy)))
        covered = np.mean((np.abs(filled - Y) <= 1.96 * std)[hidden])
        found[name] = (
            ours / min(simple),
            covered,
            model.eigenvalues.sum() / (Y[fitted].var(axis=0) @ model.weights),
        )
    return found


def some_complete(Y, rng):
    return rng.permutation(Y[~np.isnan(Y).any(axis=1)].astype(float))[:150]


def flagged(Y, t, n_splits=3, **options):
    """The share of the fitted curves that `diagnose` flags; and of new ones, over splits in half."""
    orders = [np.random.default_rng(seed).permutation(len(Y)) for seed in range(n_splits)]
    new = [face.fit(Y[order[::2]], t, **options).diagnose(Y[order[1::2]]).outliers.mean() for order in orders]
    return face.fit(Y, t, **options).diagnose(Y).outliers.mean(), np.mean(new)
