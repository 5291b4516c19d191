"""The scores of complete curves: best linear unbiased predictors, or integrals if the fit was cut.

A fit is cut if more components stand above the noise than it followed. Those would leak into the predictors
wherever the noise is uneven, but they cannot leak into integrals.
"""

import numpy as np

from ..._inputs.arrays import as_int64
from ..._kernels.eigen import predictor
from ..._kernels.limits import residual_squares
from ..._kernels.rows import overlaps
from ..._linalg.products import gram
from ..._model.model import Model
from ..._summaries.products import sum_over_points
from ..._typing import Floats, Integers, Sliceable
from ..checks.residuals import Residuals


def integral_rows(values: Floats, functions: Floats, precision: Floats, quadrature: Floats) -> Floats:
    """The rows whose products with a centred curve are its integrals with the functions, shrunk for noise."""
    rows = functions * quadrature
    noise = overlaps(rows, rows, 1 / np.where(precision > 0, precision, np.inf))[0]
    rows *= (values / (values + noise))[:, None]
    return np.asarray(rows)


def scores_and_residuals(
    Y: Sliceable, model: Model, mean: Floats, values: Floats, functions: Floats, rows: Floats | None
) -> tuple[Floats, Residuals]:
    """The scores and the residuals' squares, from one read.

    The scores are products with the `rows`, or else are predicted given all these components.
    """
    precision = model.design.point_weights
    count = len(model.components.values)
    factors = np.empty((len(functions) + (0 if rows is None else count), len(mean)))
    np.multiply(functions, precision, out=factors[: len(functions)])
    if rows is not None:
        factors[count:] = rows
    products, squares = sum_over_points(Y, mean, factors, precision)
    inner = gram(functions, precision)
    if rows is None:
        scores = products.T @ predictor(values / model.effective_noise, inner)[:, :count]
    else:
        scores = np.ascontiguousarray(products[count:].T)

    def residuals(some: Integers) -> tuple[Floats, Floats]:
        left = residual_squares(squares, products, inner, scores, as_int64(some), model.residual_unit)
        return left, np.full(len(some), float(len(mean)))

    return scores, residuals
