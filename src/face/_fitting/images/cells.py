"""The first pass sums each image over coarse cells. Those are splines of degree 0 in the cell's number."""

import numpy as np

from ..._splines.basis import DEFAULT_KNOTS, Basis
from ..._splines.design import Design
from ..._splines.lattice import Lattice
from ..._splines.space import Space

_GROWTH = 1.05  # of the cells' width, until they are few enough
_UNEQUAL = 0.01  # between the axes' penalties; equal ones would leave the coordinates to rounding


class Cells:
    """About square ones, which tile the box around the mask; `design` sums over those that have a pixel."""

    def __init__(self, lattice: Lattice) -> None:
        places = np.array(np.nonzero(lattice.mask))
        places -= places.min(axis=1, keepdims=True)
        extents = places.max(axis=1) + 1
        width = 1.0
        while (
            counts := np.minimum(np.maximum(extents // width, 2), extents).astype(int)
        ).prod() > DEFAULT_KNOTS:
            width *= _GROWTH
        cells = np.ravel_multi_index(tuple(places * counts[:, None] // extents[:, None]), tuple(counts))
        is_used = np.bincount(cells, minlength=counts.prod()) > 0
        size = int(np.count_nonzero(is_used))
        basis = Basis(0.0, float(size), tuple(np.linspace(0, 1, size + 1).tolist()), 0)
        self.design = Design(basis, is_used.cumsum()[cells] - 0.5)
        self._areas = lattice.areas
        self._places = np.argwhere(is_used.reshape(counts))

    def space(self, order: tuple[int, ...]) -> Space:
        """With the squared Laplacian of the cells as its penalty, for axes that come in this order."""
        steps = np.abs(self._places[:, None] - self._places)
        adjacency = (steps.sum(axis=2) == 1) * (steps[..., order] @ (1 + _UNEQUAL * np.arange(len(order))))
        laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
        nullity = len(laplacian) - int(np.linalg.matrix_rank(laplacian, hermitian=True))
        return Space(self.design, (laplacian, nullity), self._areas)
