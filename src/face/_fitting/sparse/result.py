"""From the mixed model's covariance to principal components on the grid."""

import numpy as np

from ..._inputs.options import Options
from ..._model.components import Components
from ..._splines.design import Design
from ..._splines.least_squares import LeastSquares
from ..._splines.space import get_space
from ..._typing import Floats
from ..smoothing import count_components, positive_pairs
from .layout import Layout

_LEAST_PROBES = 200  # points on which signs are decided


def components_of(loadings: Floats, design: Design, layout: Layout, options: Options) -> Components:
    """Eigenpairs under the grid's quadrature. A given λ smooths first, as in `fit` on that grid."""
    basis = design.basis
    if options.smoothing:
        space = get_space(layout.grid, layout.recipe)
        coordinates = space.design.project_rows(design.expand(loadings.T)) @ space.transform
        smooth = space.design.expand(coordinates * space.shrinkage(options.smoothing) @ space.transform.T)
        loadings = LeastSquares(design).coefficients(smooth).T
    inner = loadings.T @ design.weighted(layout.weights).gram @ loadings
    every, vectors = positive_pairs(inner, len(design.t))
    values = every[: count_components(every, options)]
    coefficients = np.ascontiguousarray((loadings @ vectors(len(values)) / np.sqrt(values)).T)
    rising = np.linspace(design.t.min(), design.t.max(), max(2 * basis.size, _LEAST_PROBES))
    coefficients *= Design(basis, rising).kernel.signs(coefficients)
    return Components(values, coefficients, float(every.sum()))
