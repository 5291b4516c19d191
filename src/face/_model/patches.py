"""The posterior of the pixels that images lack, from the components and from the neighbouring pixels.

An image is mean + ξ'root + spread * e, where ξ is standard normal, and e is a Markov field of variance 1
whose precision is a multiple of C = I + Σ β Δ (`_kernels/inpaint.pyx`). Given ξ, the gaps of e are
interpolated under C. That is linear, so the image and each component are interpolated, and ξ is the
regression of the one on the others under C.
"""

from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from .._inputs.arrays import LARGEST_VALUE
from .._kernels import inpaint
from .._runtime.tasks import in_parallel
from .._splines.lattice import Lattice
from .._summaries.reading import over_curves
from .._summaries.sweep import overflow_error
from .._typing import Block, Floats, Integers, Sliceable
from .imputation import Fill

MOST_CORRELATED = 0.99  # neighbours; the steps of a solve grow as 1 / (1 - this)
_TOLERANCE = 1e-4
_MOST_STEPS = 5000  # more than that tolerance can need at that correlation
_ROUNDING = 1e-12  # of the information about a score in a whole image
_THREADED = 1000  # pixels; smaller images spend their time in Python, which threads cannot share
_FREQUENCIES = 32  # on each axis, over which the field's variance is integrated


@dataclass(frozen=True)
class ImagePrior:
    """The model above. `correlations` are those of e with the next pixel on each long axis."""

    lattice: Lattice
    mean: Floats
    root: Floats
    spread: Floats
    correlations: Floats

    @cached_property
    def _couplings(self) -> Floats:
        """β, under which an interpolation fades by the correlation with each pixel from a straight edge."""
        return self.correlations / (1 - self.correlations) ** 2

    @cached_property
    def _scale(self) -> Floats:
        """The spread, over the standard deviation of a field whose precision is C itself."""
        shares = (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES
        penalties = 2 - 2 * np.cos(np.pi * shares**2)  # most of the variance is at low frequencies
        spectrum = 1 / (1 + reduce(np.add.outer, self._couplings[:, None] * penalties))
        widths = reduce(np.multiply.outer, [2 * shares / _FREQUENCIES] * len(self._couplings))
        return np.asarray(self.spread / np.sqrt(np.vdot(spectrum, widths)))

    def _times_precision(self, columns: Floats, pixels: slice | Integers = slice(None)) -> Floats:
        """Some rows of C times the columns."""
        own = columns[pixels]
        product = own * (1 + 2 * self._couplings.sum())
        for coupling, (before, after) in zip(self._couplings, self.lattice.neighbours, strict=True):
            product -= coupling * (columns[before[pixels]] + columns[after[pixels]])
        return np.asarray(product)

    @cached_property
    def _whitened(self) -> tuple[Floats, Floats, Floats]:
        """The root over the scale, in columns; C times that; and their inner products."""
        columns = np.ascontiguousarray((self.root / self._scale).T)
        product = self._times_precision(columns)
        return columns, product, columns.T @ product

    def fill(self, Y: Sliceable) -> Fill:
        """The posterior of each value that Y lacks."""
        return over_curves(Y, self.fill_block, Fill.joined) if Y.shape[0] else Fill.nothing(0)

    def fill_block(self, values: Block, rows: slice) -> Fill:
        """The same for images in memory, which are these rows of Y."""
        tasks = [partial(self._fill_one, image, row) for row, image in enumerate(values, rows.start)]
        return Fill.joined(in_parallel(tasks, values.size * len(self.root) * (len(self.mean) > _THREADED)))

    def _fill_one(self, image: Block, row: int) -> Fill:
        is_missing = np.isnan(image)
        if float(np.fmax.reduce(np.abs(image), initial=0)) > LARGEST_VALUE:
            raise overflow_error(image[None], row, 0)
        missing = np.flatnonzero(is_missing)
        if not len(missing):
            return Fill.nothing(1)
        columns, product, inner = self._whitened
        y = np.where(is_missing, 0, (image - self.mean) / self._scale)

        # The last two columns are the image, and a constant that shows how near the observed pixels are.
        ones = np.ones(len(missing))
        given = np.column_stack([product[missing], self._times_precision(y, missing), ones])
        start = np.column_stack([columns[missing], 0 * ones, ones])
        sizes = np.sqrt(np.append(np.einsum("jk,jk->k", columns, columns), [y @ y, len(y)])) + 1e-300
        lacked, residual = start / sizes, given / sizes
        sides = self.lattice.neighbours.reshape(-1, len(y))
        inpaint.solve(sides, self._couplings.repeat(2), missing, lacked, residual, _TOLERANCE, _MOST_STEPS)
        lacked *= sizes  # by so much each column exceeds its interpolation
        lost = given.T @ lacked + lacked.T @ residual * sizes

        count = len(self.root)
        information = inner - lost[:count, :count] + np.diag(1 + _ROUNDING * inner.diagonal())
        gain = np.linalg.inv(information)
        scores = gain @ (y @ product - lost[:count, count])
        components = lacked[:, :count]
        scale = self._scale[missing]
        means = self.mean[missing] + scale * (components @ scores - lacked[:, count])
        # Real fields are unknown in proportion to a small gap's width, and 1 - near grows with its square.
        near = (1 - lacked[:, -1]).clip(0, 1)
        variances = self.spread[missing] ** 2 * np.sqrt(1 - near**2)
        variances += scale**2 * np.einsum("jk,jk->j", components @ gain, components)
        return Fill(np.array([len(missing)]), means, variances)
