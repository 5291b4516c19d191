"""The curves of an adaptive fit, with the spline pass from which it starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linalg.leading import Span
from ..._model.posterior import NOISE_FLOOR
from ..._splines.space import Space
from ..._summaries.moments import Moments
from ..._summaries.reading import in_memory
from ..._summaries.summary import Summary
from ..._summaries.views import some_rows
from ..._typing import Floats, Integers, Sliceable
from ..filling import Completed
from ..repeats import spaced
from .distinct import Distinct
from .domain import Domain


@dataclass(frozen=True)
class Sample:
    """Curves on a domain, and the summary of their first read.

    Attributes
    ----------
    spaces
        The space of the first read on each line.
    n_means
        The number of columns in the mean's design matrix.
    quadrature
        The weight of each point in integrals.
    shares, observed
        If gaps were filled in, the share of the curves that really has each point; and Y with its gaps.
    """

    Y: Sliceable
    summary: Summary
    spaces: Sequence[Space]
    n_means: int
    domain: Domain
    quadrature: Floats
    shares: Floats | None = None
    observed: Sliceable | None = None

    def with_gaps_filled(self, completed: Completed) -> "Sample":
        """The sample of the completed curves."""
        curves, summary, shares = completed
        quadrature = (
            self.quadrature if shares.all() else self.domain.without_unseen(self.quadrature, shares > 0)
        )
        return Sample(curves, summary, self.spaces, self.n_means, self.domain, quadrature, shares, self.Y)

    @cached_property
    def distinct(self) -> Distinct:
        """The curves as the estimator reads them."""
        return Distinct(self.Y, self.summary, self.n_means)

    @cached_property
    def moments(self) -> list[Moments]:
        """The curves' covariance in the first space of each line."""
        lines = zip(self.spaces, self.summary.by_line(), strict=True)
        return [Moments.of_summary(space, summary, self.n_means) for space, summary in lines]

    @property
    def weights(self) -> Floats:
        """Each row's share of the weight. Of copies, the first has the weight of them all."""
        return self.distinct.row_weights

    @cached_property
    def total(self) -> float:
        """The mean sum of squares of a curve."""
        return self.summary.total / self.summary.total_weight

    @property
    def least_noise(self) -> float:
        """What stands for the noise of curves that have none."""
        return NOISE_FLOOR * self.total / len(self.quadrature)

    def some_curves(self, count: int) -> tuple[Integers, Floats]:
        """The rows of a few distinct curves, evenly spaced by size; and their centred observed values."""
        by_size = self.distinct.by_size
        rows = np.sort(by_size[spaced(len(by_size), count)])
        curves = in_memory(some_rows(self.Y if self.observed is None else self.observed, rows))
        curves -= self.summary.shift
        return rows, curves

    def some_residuals(self, count: int, span: Span, weights: Floats) -> Floats:
        """What components leave of `some_curves`. Their scores are orthonormal under the `weights`."""
        rows, curves = self.some_curves(count)
        places = rows if self.distinct.rows is None else self.distinct.rows.searchsorted(rows)
        curves -= (span.vectors[:, places] / np.sqrt(weights[places])).T @ span.images
        return curves
