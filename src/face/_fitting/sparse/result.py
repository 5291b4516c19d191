"""From the mixed model's covariance to principal components on the grid."""

import numpy as np

from ..._inputs.options import Options
from ..._linalg.covariance import Dense
from ..._linalg.decompose import decompose
from ..._model.components import Components
from ..._splines.basis import Basis
from ..._splines.design import Design
from ..._splines.least_squares import LeastSquares
from ..._splines.space import get_space
from ..._typing import Floats
from ..rank import count_components
from .layout import Layout

_LEAST_PROBES = 200  # points on which signs are decided


def components_of(loadings: Floats, design: Design, layout: Layout, options: Options) -> Components:
    """Eigenpairs under the grid's quadrature. A given λ smooths first, as in `fit` on that grid."""
    if options.smoothing:
        loadings = _smoothed(loadings, design.basis, layout, options.smoothing)
    inner = loadings.T @ design.weighted(layout.weights).gram @ loadings
    every, vectors, total, _ = decompose(Dense(inner), design.n_points)
    values = every[: count_components(every, options)]
    coefficients = np.ascontiguousarray((loadings @ vectors(len(values)) / np.sqrt(values)).T)
    coefficients *= signs_of(coefficients, design)
    return Components(values, coefficients, total, further=every[len(values) :])


def _smoothed(loadings: Floats, basis: Basis, layout: Layout, smoothing: float) -> Floats:
    try:
        space = get_space(layout.grid, layout.recipe)
    except ValueError:  # `fit_irregular` takes grids that are too short for `fit`, or longer than a period
        even = np.linspace(basis.start, basis.stop, _LEAST_PROBES, endpoint=not basis.periodic)
        space = get_space(even, layout.recipe._replace(knots=None))
    design = Design(basis, space.design.t)
    values = design.expand(loadings.T)
    coordinates = space.design.project_rows(values) @ space.transform
    smooth = space.design.expand(coordinates * space.shrinkage(smoothing) @ space.transform.T)
    return loadings + LeastSquares(design).coefficients(smooth - values).T


def signs_of(coefficients: Floats, design: Design) -> Floats:
    """A column of the signs of each spline's first large swing, however coarse the grid is."""
    rising = np.linspace(design.t.min(), design.t.max(), max(2 * design.size, _LEAST_PROBES))
    return Design(design.basis, rising).kernel.signs(coefficients)
