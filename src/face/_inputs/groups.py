"""Rows in groups, and sums over them."""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats, Integers


@dataclass(frozen=True)
class Groups:
    """Rows grouped by `codes`, which run from 0 to `n_groups` - 1."""

    codes: Integers
    n_groups: int

    def sizes(self, weights: Floats) -> Floats:
        """The total weight of each group's rows."""
        return np.bincount(self.codes, weights, self.n_groups).astype(float)

    def sums(self, rows: Floats) -> Floats:
        """The sum of each group's rows."""
        width = rows.shape[1]
        cells = (self.codes[:, None] * width + np.arange(width)).ravel()
        totals = np.bincount(cells, rows.ravel(), self.n_groups * width)
        return np.asarray(totals, float).reshape(self.n_groups, width)

    def members(self) -> list[Integers]:
        """The rows of each group."""
        ends = np.bincount(self.codes, minlength=self.n_groups).cumsum()
        return np.split(np.argsort(self.codes, kind="stable"), ends[:-1])
