"""Time, memory and rounding error of each kernel, called through its thin wrapper.

These alone use private names, so they are skipped on commits with other ones. A test makes sure that none is
skipped on this commit.
"""

import numpy as np
import scipy.sparse.linalg
from scipy.interpolate import BSpline

from .common import curves, with_gaps

try:
    from face._fitting.smoother import LoadingSmoother
    from face._kernels.detail import significant
    from face._linalg.products import crossproduct
    from face._model.posterior import Prior
    from face._runtime.threads import threads
    from face._splines.band import to_band, to_dense
    from face._splines.basis import Recipe
    from face._splines.design import Design
    from face._splines.space import get_space
    from face._summaries.products import sum_over_curves, sum_over_points
    from face._summaries.reading import summarise
except ImportError:
    threads = None

J = 20_000


class Inputs:
    """Each method gives a call to a kernel, and a call that works out the same by a plain formula."""

    def __init__(self):
        self.Y, self.t = curves(200, J), np.linspace(0, 1, J)
        self.space = get_space(self.t, Recipe(100))
        self.design = self.space.design
        self.B = BSpline.design_matrix(self.t, np.arange(-3, 104) / 100, 3)
        self.Z = self.Y @ self.B

    def evaluate(self):
        return lambda: Design(self.design.basis, self.t).expand(self.Z[0]), lambda: self.B @ self.Z[0]

    def gram(self):
        return lambda: self.design.weighted(None).gram, lambda: (self.B.T @ self.B).toarray()

    def expand(self):
        return lambda: self.design.expand(self.Z), lambda: self.Z @ self.B.T

    def project(self):
        return lambda: self.design.project_block(self.Y, np.zeros(J), slice(None), None)[0], lambda: self.Z

    def scan(self):
        energy = (self.Z @ self.space.transform) ** 2
        outside = (self.Y**2).sum(axis=1) - energy.sum(axis=1)

        def gcv(smoothing):
            kept = self.space.shrinkage(smoothing)
            return (outside + ((1 - kept) ** 2 * energy).sum(axis=-1)) / (J - kept.sum(axis=-1)) ** 2

        return (
            lambda: gcv(self.space.choose_each(energy, outside)),
            lambda: np.min([gcv(smoothing) for smoothing in np.geomspace(1e-3, 1e13, 4000)], axis=0),
        )

    def gaps(self):
        Y = with_gaps(self.Y, "stretches")
        missing = self.B[np.isnan(Y[0])]
        return lambda: to_dense(summarise(Y, self.design).missing_grams()[0]), (missing.T @ missing).toarray

    def posterior(self):
        missing = summarise(with_gaps(self.Y, "stretches"), self.design).missing_grams()
        L = np.random.default_rng(0).normal(size=(103, 8))
        prior = Prior(L, 1.0, to_band(np.eye(103), 4))
        precision = np.linalg.inv(L @ L.T + np.eye(103)) + self.design.gram - to_dense(missing[0])
        return (
            lambda: prior.condition(self.design.gram_band, self.Z, missing).means[0],
            lambda: np.linalg.solve(precision, self.Z[0]),
        )

    def loadings(self):
        scores = np.ascontiguousarray(self.Z[:, :4].T)
        return lambda: sum_over_curves(self.Y, np.zeros(J), scores), lambda: scores @ self.Y

    def scores(self):
        rows = self.Y[:4]
        return lambda: sum_over_points(self.Y, np.zeros(J), rows)[0], lambda: rows @ self.Y.T

    def smoother(self):
        smoother, rows, ones = LoadingSmoother.of_curves(self.space, 2), self.Y[:8], np.ones(8)
        D = scipy.sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (J - 2, J))
        A = (scipy.sparse.identity(J) + 1e-4 * (J / 103) ** 3 * D.T @ D).tocsc()
        return (
            lambda: smoother.apply(rows, np.ones(J), 1e-4 * ones, ones).rows,
            lambda: scipy.sparse.linalg.spsolve(A, rows.T).T,
        )

    def detail(self):
        peak = 100 * np.exp(-(((self.t - 0.5) * J / 20) ** 2))
        noisy = peak + np.random.default_rng(0).normal(size=J)
        return lambda: significant(noisy, 1.0), lambda: peak

    def dense(self):
        A = self.Y.reshape(-1, 500)[:2000]
        return lambda: crossproduct(A), lambda: A.T @ A


class Kernels:
    params = (
        "evaluate",
        "gram",
        "expand",
        "project",
        "scan",
        "gaps",
        "posterior",
        "loadings",
        "scores",
        "smoother",
        "detail",
        "dense",
    )
    param_names = ("kernel",)

    def setup(self, name):
        if threads is None:
            raise NotImplementedError("another layout")
        try:
            self.kernel, self.formula = getattr(Inputs(), name)()
            self.time_kernel(name)
        except (AttributeError, TypeError) as error:  # one failure would stop a whole comparison
            raise NotImplementedError("another name or signature") from error

    def time_kernel(self, name):
        with threads():
            self.kernel()

    def peakmem_kernel(self, name):
        self.time_kernel(name)

    def track_error(self, name):
        expected = self.formula()
        error = np.abs(self.kernel() - expected).max() / np.abs(expected).max()
        return max(float(error), 1e-12)  # so that a change in rounding is no regression

    track_error.unit = "relative error"
