"""Simulated curves of rank 3 that break plain FACE's assumptions. Each gives t, the signal and the curves."""

import numpy as np

import face


def bump(t, centre, width):
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


def narrow_peaks(rng):
    t = np.arange(200, 3400.0)
    lines = 1 / (1 + ((t - np.c_[[1001, 1602, 1012, 2900, 520]]) / 4) ** 2)
    shapes = np.array([lines[0] + 0.4 * lines[1], lines[2] + 0.6 * lines[3], lines[4]])
    X = rng.uniform(0.5, 1.5, (80, 3)) * [100, 60, 40] @ shapes
    return t, X, X + rng.normal(size=X.shape)


def log_grid(rng):
    t = np.logspace(-1, 3, 300)
    X = rng.normal(1, 0.3, (100, 3)) @ np.exp(-t / np.c_[[0.5, 5, 200]])
    return t, X, X + rng.normal(0, 0.01, X.shape)


def counts(rng):
    t = np.linspace(0, 1, 1000)
    shapes = np.c_[[200, 80, 300]] * bump(t, np.c_[[0.2, 0.5, 0.8]], np.c_[[0.02, 0.08, 0.005]])
    X = 2 + rng.lognormal(0, 0.4, (150, 3)) @ shapes
    return t, X, rng.poisson(X).astype(float)


def noisy_region(rng):
    data = face.simulate.curves(1, 100, 1000, seed=rng)
    deviation = np.where((data.t > 0.7) & (data.t < 0.85), 5, 0.05)
    return data.t, data.signal, data.signal + rng.normal(0, deviation, data.Y.shape)


def short_and_sharp(rng):
    t = np.arange(40.0)
    X = rng.normal(size=(200, 3)) * [3, 2, 1] @ np.array([t > 17, (t == 9) + 0.5 * (t == 30), np.sin(t / 6)])
    return t, X, X + rng.normal(0, 0.1, X.shape)


ALL = narrow_peaks, log_grid, counts, noisy_region, short_and_sharp
