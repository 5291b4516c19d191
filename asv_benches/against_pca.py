"""The adaptive fit beside the fastest PCA that we know, on stand-ins for real curves."""

from functools import partial

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, svds
from sklearn.decomposition import PCA
from threadpoolctl import ThreadpoolController

import face

from .common import (
    cold_fit,
    extra_bytes,
    like_measured,
    many_peaks,
    medians,
    one_read,
    ratio,
    skip_unless_released,
    with_gaps,
)

WIDEST_COVARIANCE = 1500  # rows of a covariance or a Gram matrix; beyond them, those solvers are slow
LARGEST_SVD = 200  # curves or points, likewise

_POOLS = ThreadpoolController()


def gram_pca(Y, n_components):
    """Components and scores from the smaller Gram matrix, up to scale. None keeps 99% of the variance."""
    centred = Y - Y.mean(axis=0)
    rows = centred if len(Y) < Y.shape[1] else centred.T
    values, vectors = np.linalg.eigh(rows @ rows.T)
    count = n_components or np.count_nonzero(values.cumsum() > 0.01 * values.sum())
    return vectors[:, -count:], vectors[:, -count:].T @ rows


def serial_gram_pca(Y, n_components):
    """The same on one thread, finding only the eigenvectors that are asked for."""
    with _POOLS.limit(limits=1):
        if not n_components:
            return gram_pca(Y, None)
        centred = Y - Y.mean(axis=0)
        rows = centred if len(Y) < Y.shape[1] else centred.T
        leading = len(rows) - n_components, len(rows) - 1
        vectors = scipy.linalg.eigh(rows @ rows.T, subset_by_index=leading, check_finite=False)[1]
        return vectors, vectors.T @ rows


def lanczos_pca(Y, n_components):
    """SciPy's truncated SVD with few Lanczos vectors. The products do the centring, so Y is not copied."""
    mean = np.ones(len(Y)) @ Y / len(Y)

    def right(vectors):
        return Y @ vectors - mean @ vectors

    def left(vectors):
        return ((vectors - vectors.mean(axis=0)).T @ Y).T

    centred = LinearOperator(Y.shape, right, left, right, float, left)
    start = np.random.default_rng(0).normal(size=min(Y.shape))
    return svds(centred, n_components, ncv=2 * n_components + 1, tol=1e-3, v0=start)


def fastest_pca(Y, n_components):
    """A call of each solver that may be the fastest for these curves: scikit-learn's, and those above."""
    solvers = ["arpack", "randomized"] if n_components else []
    solvers += ["full"] * (not n_components or min(Y.shape) <= LARGEST_SVD)
    solvers += ["covariance_eigh"] * (Y.shape[1] <= WIDEST_COVARIANCE)
    calls = {name: partial(PCA(n_components or 0.99, svd_solver=name).fit_transform, Y) for name in solvers}
    if min(Y.shape) <= WIDEST_COVARIANCE:
        calls |= {own.__name__: partial(own, Y, n_components) for own in (gram_pca, serial_gram_pca)}
    if n_components and min(Y.shape) > 2 * n_components + 1:
        calls["lanczos_pca"] = partial(lanczos_pca, Y, n_components)
    return calls


def with_fastest_pca(calls, Y, n_components, rounds):
    """The times of the calls, and under "PCA" that of the fastest solver."""
    solvers = fastest_pca(Y, n_components)
    times = medians(solvers | calls, rounds)
    return {name: times[name] for name in calls} | {"PCA": min(times[name] for name in solvers)}


def times_pca(Y, n_components=None, rounds=5, gappy=None):
    """The adaptive fit's time over the fastest solver's. Without `n_components`, both keep 99%.

    Given `gappy`, which is Y with gaps, we fit that, and PCA still has the complete curves.
    """
    ours = partial(face.fit, Y if gappy is None else gappy, adaptive=True, n_components=n_components)
    times = with_fastest_pca({"face": ours}, Y, n_components, rounds)
    return times["face"] / times["PCA"]


def subspace_error(found, true):
    """From 0, if the first rows of `found` span those of `true`, to the number of those."""
    found, true = (scipy.linalg.orth(rows.T) for rows in (found[: len(true)], true))
    return float(true.shape[1] - ((found.T @ true) ** 2).sum())


class AgainstPCA:
    params = (((36, 8000), (200, 700), (1300, 1440), (100, 256), (3500, 48)), (5, None))
    param_names = ("shape", "n_components")

    def setup(self, shape, n_components):
        skip_unless_released("adaptive")
        self.Y = like_measured(*shape)

    def track_ratio(self, shape, n_components):
        return times_pca(self.Y, n_components)

    track_ratio.unit = "times the fastest PCA"


class GapsAgainstPCA:
    params = (((36, 8000), (150, 700), (150, 1440)),)
    param_names = ("shape",)

    def setup(self, shape):
        skip_unless_released("adaptive")
        self.Y = like_measured(*shape)

    def track_ratio(self, shape):
        return times_pca(self.Y, gappy=with_gaps(self.Y, "stretches"), rounds=3)

    track_ratio.unit = "times the fastest PCA of the complete curves"


class LargeManyPeaks:
    def setup(self):
        skip_unless_released("adaptive")
        self.components, self.Y = many_peaks(2000, 100_000)
        self.fit = partial(face.fit, self.Y, adaptive=True)

    def track_ratio_to_one_read(self):
        return ratio(self.fit, one_read(self.Y))

    track_ratio_to_one_read.unit = "times Y @ ones"

    def track_extra_memory(self):
        return extra_bytes(partial(cold_fit, self.Y, adaptive=True)) / self.Y.nbytes

    track_extra_memory.unit = "share of Y"

    def track_subspace_error(self):
        theirs = PCA(3, svd_solver="randomized", random_state=0).fit(self.Y).components_
        ours = self.fit().eigenfunctions
        return subspace_error(ours, self.components) / subspace_error(theirs, self.components)

    track_subspace_error.unit = "times PCA's"
