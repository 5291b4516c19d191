"""The splines that are nearest to functions on a grid, in time linear in their number."""

import numpy as np
import scipy.linalg

from .._kernels.banded import solve_rows
from .._runtime.threads import threads_for
from .._typing import Floats
from .design import Design

_LEVELLING = 1e-12  # of the typical information; it decides the coefficients that no point sees


class LeastSquares:
    """Solves B'PB x = B'Py. With as many splines as points, that interpolates. `masses` is B'P times ones."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.masses = design.project(np.ones(design.n_points))
        basis = design.basis
        band = design.gram_band.copy()
        slight = _LEVELLING * band[:, 0].mean()
        band[1:, 0] += slight
        band[:-1, :2] += slight, -slight
        self._places = None
        if basis.periodic:  # taken from both ends in turn, the coefficients of a circle form a band again
            free = np.arange(basis.size) % basis.n_free
            self._places = np.where(2 * free < basis.n_free, 2 * free, 2 * (basis.n_free - free) - 1)
            band = self._tied(band, self._places)
        factor = scipy.linalg.cholesky_banded(band.T[: len(band)], lower=True, check_finite=False)
        factor[1:] /= factor[0]
        factor[0] **= -2
        self._factor = np.ascontiguousarray(factor.T)

    @staticmethod
    def _tied(band: Floats, places: Floats) -> Floats:
        tied = np.zeros((int(places.max()) + 1, 2 * band.shape[1]))
        for k in range(min(band.shape)):
            left, right = places[: len(band) - k], places[k:]
            twice = 1 + (k > 0) * (left == right)
            np.add.at(tied, (np.minimum(left, right), np.abs(left - right)), band[: len(left), k] * twice)
        return tied

    def coefficients(self, rows: Floats) -> Floats:
        """The least-squares spline coefficients of each row."""
        X = self.design.project_rows(rows)
        if self._places is not None:
            tied = np.zeros((len(rows), len(self._factor)))
            np.add.at(tied.T, self._places, X.T)
            X = tied
        solve_rows(self._factor, X, threads_for(8 * X.size))
        return X if self._places is None else X.take(self._places, axis=1)
