"""A model's functions as SciPy's splines."""

from typing import TYPE_CHECKING

import numpy as np

from .._model.model import Model
from .._splines.basis import DEFAULT_KNOTS, SAME_PLACE
from .._splines.design import Design
from .._typing import Floats

if TYPE_CHECKING:
    from scipy.interpolate import BSpline


def as_spline(design: Design, coefficients: Floats) -> "BSpline[np.float64]":
    """The splines whose coefficients are these columns."""
    from scipy.interpolate import BSpline

    basis = design.basis
    knots = basis.start + (basis.stop - basis.start) * basis.knots
    if basis.degree == 0:  # rounding must not move a point that lies on a knot to the other step
        inner = design.t < basis.stop
        np.minimum.at(knots, design.first[inner], design.t[inner])
        np.maximum.at(knots, design.first[inner] + 1, np.nextafter(design.t[inner], np.inf))
    if basis.periodic:
        return BSpline(knots, coefficients.copy(), basis.degree, "periodic")
    knots[[basis.degree, -basis.degree - 1]] = _ends(design)
    return BSpline(knots, coefficients.copy(), basis.degree, False)


def mean_spline(model: Model) -> "BSpline[np.float64]":
    """The mean's own spline, or a cubic through the mean if that has detail."""
    from scipy.interpolate import make_interp_spline

    design = model.design
    if model.mean.detail is None:
        return as_spline(design, model.mean.coefficients)
    start, stop = _ends(design)
    length = stop - start
    t, y = design.t, model.mean.at(design)

    # Where the grid leaves part of the domain empty, further points keep the cubic on the mean.
    even, step = np.linspace(start, stop, min(design.size, DEFAULT_KNOTS), retstep=True)
    reach = np.pad(np.full(len(even) - 2, step / 2), 1, constant_values=SAME_PLACE * length)
    lone = even[np.equal(*np.sort(t).searchsorted([even - reach, even + reach]))]
    t, y = np.append(t, lone), np.append(y, model.mean.at(model.design_at(lone)))
    rising = np.argsort(t)
    t, y = t[rising], y[rising]

    if design.basis.periodic and (y[0] == y[-1] or stop in lone):
        return make_interp_spline(t, np.append(y[:-1], y[0]), bc_type="periodic")
    spline = make_interp_spline(t, y, min(len(t) - 1, 3))
    spline.extrapolate = "periodic" if design.basis.periodic else False
    # A grid that has both ends of its period may have two values there, and its last must not wrap round.
    spline.t[-spline.k - 1 :] += design.basis.periodic * 4 * np.spacing(np.abs(t).max())
    return spline


def _ends(design: Design) -> tuple[float, float]:
    """The ends of the domain, widened to the grid's if rounding has left them just inside it."""
    return min(design.basis.start, design.t.min()), max(design.basis.stop, design.t.max())
