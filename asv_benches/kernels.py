"""Time, memory and rounding error of each kernel, called through its thin wrapper."""

import numpy as np
from scipy.interpolate import BSpline

from face._kernels.detail import significant
from face._kernels.linalg import crossproduct
from face._kernels.threads import threads
from face._model.posterior import fill
from face._splines.design import Design, to_dense
from face._splines.space import get_space
from face._summaries.reading import summarise

from .common import curves, with_gaps

J = 20_000


class Inputs:
    """Each method gives a call to a kernel, and a call that works out the same by a plain formula."""

    def __init__(self):
        self.Y, self.t = curves(200, J), np.linspace(0, 1, J)
        self.space = get_space(self.t, 100, 3, 2, None)
        self.design = self.space.design
        self.B = BSpline.design_matrix(self.t, np.arange(-3, 104) / 100, 3)
        self.Z = self.Y @ self.B

    def evaluate(self):
        return lambda: Design(self.design.basis, self.t).expand(self.Z[0]), lambda: self.B @ self.Z[0]

    def gram(self):
        return lambda: self.design.weighted_gram(np.ones(J)), lambda: (self.B.T @ self.B).toarray()

    def expand(self):
        return lambda: self.design.expand(self.Z), lambda: self.Z @ self.B.T

    def project(self):
        return lambda: self.design.project_block(self.Y, np.zeros(J), slice(None), False)[0], lambda: self.Z

    def scan(self):
        energy = (self.Z @ self.space.transform) ** 2
        outside = (self.Y**2).sum(axis=1) - energy.sum(axis=1)

        def gcv(smoothing):
            kept = self.space.shrinkage(smoothing)
            return (outside + ((1 - kept) ** 2 * energy).sum(axis=-1)) / (J - kept.sum(axis=-1)) ** 2

        return (
            lambda: gcv(self.space.choose_smoothing(energy, outside)),
            lambda: np.min([gcv(smoothing) for smoothing in np.geomspace(1e-3, 1e13, 4000)], axis=0),
        )

    def gaps(self):
        Y = with_gaps(self.Y, "stretches")
        missing = self.B[np.isnan(Y[0])]
        return lambda: to_dense(summarise(Y, self.design).deficits()[0]), (missing.T @ missing).toarray

    def fill(self):
        deficits = summarise(with_gaps(self.Y, "stretches"), self.design).deficits()
        precision, D = self.design.gram + np.eye(103), to_dense(deficits[0])
        hat = np.linalg.inv(precision)
        return (
            lambda: fill(self.Z, deficits, hat)[0][0],
            lambda: self.Z[0] + D @ np.linalg.solve(precision - D, self.Z[0]),
        )

    def detail(self):
        peak = 100 * np.exp(-(((self.t - 0.5) * J / 20) ** 2))
        noisy = peak + np.random.default_rng(0).normal(size=J)
        return lambda: significant(noisy, 1.0), lambda: peak

    def dense(self):
        A = self.Y.reshape(-1, 500)[:2000]
        return lambda: crossproduct(A), lambda: A.T @ A


class Kernels:
    params = ("evaluate", "gram", "expand", "project", "scan", "gaps", "fill", "detail", "dense")
    param_names = ("kernel",)

    def setup(self, name):
        self.kernel, self.formula = getattr(Inputs(), name)()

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
