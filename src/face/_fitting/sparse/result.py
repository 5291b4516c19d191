"""From the mixed model's covariance to principal components on the grid."""

import numpy as np

from ..._inputs.options import Options
from ..._model.components import Components
from ..._splines.design import Design
from ..._typing import Floats
from ..smoothing import count_components, positive_pairs
from .layout import Layout

_LEAST_PROBES = 200  # points on which signs are decided


def components_of(
    loadings: Floats, design: Design, layout: Layout, gram: Floats, options: Options
) -> Components:
    """Eigenpairs under the grid's quadrature. A given λ smooths first, as for a curve with this B'B."""
    basis = design.basis
    if options.smoothing:
        D = basis.difference_penalty(layout.penalty_order)[0]
        system = basis.fold(basis.fold(gram).T) + options.smoothing * D.T @ D
        smooth = np.linalg.lstsq(system, basis.fold(loadings.T @ gram).T, rcond=None)[0]
        loadings = np.asarray(smooth[np.arange(basis.size) % basis.n_free], float)
    inner = loadings.T @ design.weighted(layout.weights).gram @ loadings
    every, vectors = positive_pairs(inner, len(design.t))
    values = every[: count_components(every, options)]
    coefficients = np.ascontiguousarray((loadings @ vectors(len(values)) / np.sqrt(values)).T)
    rising = np.linspace(design.t.min(), design.t.max(), max(2 * basis.size, _LEAST_PROBES))
    coefficients *= Design(basis, rising).kernel.signs(coefficients)
    return Components(values, coefficients, float(every.sum()))
