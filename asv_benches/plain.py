"""The baseline: FACE in plain NumPy and SciPy."""

import numpy as np
from scipy.interpolate import BSpline


class PlainFace:
    """Cubic FACE on the default grid, as fast as we could make it without compiled code.

    It makes no centred copy, projects by dense BLAS products on slabs of the banded B, and scans λ in one
    product. It does less than `face.fit`: no input checks, no guard against offsets, no detail in the mean.
    """

    def __init__(self, n_points, knots=100):
        edges = np.arange(-3, knots + 4) / knots
        self.B = BSpline.design_matrix(np.linspace(0, 1, n_points), edges, 3).tocsr()
        D = np.diff(np.eye(knots + 3), 2, axis=0)
        # NumPy's LAPACK alone: SciPy's has a second pool of threads, and the two would slow each other.
        whiten = np.linalg.inv(np.linalg.cholesky((self.B.T @ self.B).toarray())).T
        s, axes = np.linalg.eigh((D @ whiten).T @ (D @ whiten))
        self.A = whiten @ axes
        self.s = np.concatenate([[0, 0], s[2:]])
        self.candidates = np.geomspace(1e-6 / s[-1], 1e6 / s[2], 100)
        self.slabs = []
        cuts = np.linspace(0, n_points, max(knots // 10, 1) + 1).astype(int)
        for points in map(slice, cuts[:-1], cuts[1:]):
            used = self.B[points].indices
            functions = slice(used.min(), used.max() + 1)
            self.slabs.append((points, functions, self.B[points, functions].toarray()))

    def project(self, Y):
        Z = np.zeros((len(Y), len(self.s)))
        for points, functions, slab in self.slabs:
            Z[:, functions] += Y[:, points] @ slab
        return Z @ self.A

    def shrinkage(self, energy, total):
        """The smoother's diagonal at the λ of GCV: a scan, and a finer one about its best."""
        candidates = self.candidates
        for _ in range(2):
            kept = 1 / (1 + candidates[:, None] * self.s)
            misfit = total - energy.sum() + (1 - kept) ** 2 @ energy
            best = np.argmin(misfit / (self.B.shape[0] - kept.sum(axis=1)) ** 2)
            candidates = candidates[best] * np.exp(np.linspace(-0.5, 0.5, 41))
        return kept[best]

    def fit(self, Y, pve=0.99):
        """The mean, eigenvalues, eigenfunctions and BLUP scores."""
        n, J = Y.shape
        means, X = np.ones(n) @ Y / n, self.project(Y)
        centre, flat = X.mean(axis=0), Y.ravel(order="K")
        total = flat @ flat / n - means @ means
        X -= centre
        moments = X.T @ X / n
        kept = self.shrinkage(moments.diagonal(), total)
        if n < len(kept):
            values, vectors = np.linalg.eigh((X * kept**2) @ X.T / n)
        else:
            values, vectors = np.linalg.eigh(moments * np.outer(kept, kept))
        values = np.maximum(values[::-1], 0)
        count = np.searchsorted(values.cumsum(), pve * values.sum()) + 1
        noise, values, vectors = (total - values.sum()) / J, values[:count], vectors[:, ::-1][:, :count]
        if n < len(kept):
            vectors = (X * kept).T @ vectors / np.sqrt(n * values)
        mean = self.B @ (self.A @ (centre * self.shrinkage(centre**2, means @ means)))
        scores = X @ vectors * (values / (values + noise) / np.sqrt(J))
        return mean, values / J, (self.B @ (self.A @ vectors * np.sqrt(J))).T, scores
