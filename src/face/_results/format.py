"""Models and bases as the named arrays of saved files and pickles; docs/format.md lists them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import check_integer
from .._inputs.labels import pack_labels, unpack_labels
from .._inputs.names import Names
from .._inputs.times import Axis, as_grid
from .._kernels.bspline import MAX_DEGREE
from .._model.components import Components
from .._model.mean import Mean
from .._model.model import Model
from .._model.posterior import NOISE_FLOOR, Prior
from .._model.report import Limits, Report
from .._runtime.threads import threads
from .._splines.basis import MAX_KNOTS, Basis
from .._splines.design import Design
from .._splines.space import Space, space_on
from .._typing import Arrays, Floats
from .archive import field

_NO_LIMIT = 1e300  # files hold only finite numbers


def model_to_arrays(model: Model) -> Arrays:
    """The members of a saved file."""
    mean = model.mean
    dropped = model.components.dropped
    values: dict[str, Any] = {
        **design_to_arrays(model.design),
        "weights": model.weights,
        "mean_coefficients": mean.coefficients,
        "mean_detail": mean.detail,
        "mean_detail_t": None if mean.detail is None or mean.times is model.design.t else mean.times,
        "eigenvalues": model.components.values,
        "coefficients": model.components.coefficients,
        "dropped_eigenvalues": None if dropped is None else dropped.values,
        "dropped_coefficients": None if dropped is None else dropped.coefficients,
        "further_eigenvalues": further if len(further := model.components.further_values()) else None,
        "score_map": model.score_map,
        "total_variance": model.components.total,
        **prior_to_arrays(model.prior),
        "noise_variance": model.noise_variance,
        "noise_correlations": model.noise_correlations if len(model.noise_correlations) > 1 else None,
        "smoothing": model.smoothing,
        "n_curves": model.n_curves,
        "n_iter": model.n_iter,
        "converged": model.converged,
        "margin": model.margin,
    }
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def model_from_arrays(arrays: Arrays, is_part: bool = False) -> Model:
    """The inverse of `model_to_arrays`, for any version; raises ValueError if the arrays do not agree.

    A channel `is_part` of a model that may have more components than the channel has splines.
    """
    design = design_from_arrays(arrays)
    size = design.basis.size
    components = _components_from_arrays(arrays, "", size, is_part)
    if "dropped_eigenvalues" in arrays:
        components = replace(components, dropped=_components_from_arrays(arrays, "dropped_", size, is_part))
    components = replace(components, further=optional_field(arrays, "further_eigenvalues", None))
    weights = optional_field(arrays, "weights", len(design.t))
    return Model(
        design,
        np.abs(np.gradient(design.t)) if weights is None else weights,  # version 1 knew no holes
        _mean_from_arrays(arrays, design),
        components,
        number(arrays, "noise_variance"),
        number(arrays, "smoothing"),
        int(number(arrays, "n_curves")),
        prior_from_arrays(arrays, design.gram_band),
        n_iter=int(number(arrays, "n_iter")),
        converged=bool(number(arrays, "converged")),
        margin=number(arrays, "margin") if "margin" in arrays else 0.0,
        score_map=optional_field(arrays, "score_map", size, len(components.values)),
        noise_correlations=_correlations_from_arrays(arrays, len(design.t)),
    )


def _correlations_from_arrays(arrays: Arrays, n_points: int) -> Floats:
    correlations = optional_field(arrays, "noise_correlations", None)
    if correlations is None:
        return np.ones(1)
    if not 0 < len(correlations) <= n_points or correlations[0] != 1 or np.abs(correlations).max() > 1:
        raise ValueError("its noise_correlations are not correlations")
    return correlations


def report_to_arrays(report: Report) -> Arrays:
    """The members that a report has."""
    values = {
        "limits": report.limits,
        "left_out": report.left_out,
        "n_spikes": report.n_spikes or None,
        "spike_limits": None if report.spike_limits is None else np.minimum(report.spike_limits, _NO_LIMIT),
    }
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def report_from_arrays(arrays: Arrays, n_curves: int, n_points: int = 0) -> Report:
    """The inverse of `report_to_arrays`. Only that of a single grid has limits of spikes."""
    limits = optional_field(arrays, "limits", len(Limits._fields))
    if limits is not None and (limits.min() < 0 or not Limits(*limits).level):
        raise ValueError("its limits are not positive")
    left_out = optional_field(arrays, "left_out", n_curves)
    return Report(
        None if limits is None else Limits(*limits.tolist()),
        None if left_out is None else left_out > 0,
        int(number(arrays, "n_spikes")) if "n_spikes" in arrays else 0,
        optional_field(arrays, "spike_limits", n_points),
    )


def number(arrays: Arrays, name: str) -> float:
    """A scalar that is not negative."""
    value = float(field(arrays, name))
    if value < 0:
        raise ValueError(f"its {name} is negative")
    return value


def optional_field(arrays: Arrays, name: str, *shape: int | None) -> Floats | None:
    """`field`, or None if the file has no such array."""
    return field(arrays, name, *shape) if name in arrays else None


def _components_from_arrays(arrays: Arrays, prefix: str, size: int, is_part: bool) -> Components:
    values = field(arrays, prefix + "eigenvalues", None)
    if (len(values) > size and not is_part) or (values <= 0).any():
        raise ValueError("its eigenvalues are too many, or not positive")
    coefficients = field(arrays, prefix + "coefficients", len(values), size)
    return Components(values, coefficients, number(arrays, "total_variance"))


def _mean_from_arrays(arrays: Arrays, design: Design) -> Mean:
    times = as_grid(field(arrays, "mean_detail_t", None)) if "mean_detail_t" in arrays else design.t
    detail = optional_field(arrays, "mean_detail", len(times))
    return Mean(field(arrays, "mean_coefficients", design.basis.size), detail, times)


def prior_to_arrays(prior: Prior) -> Arrays:
    """The prior's members."""
    values = {
        "prior_root": prior.loadings,
        "prior_noise": prior.noise,
        "prior_precision": prior.precision,
        "prior_remainder": prior.remainder,
        "prior_noise_by_curve": prior.noise_by_curve or None,
    }
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def prior_from_arrays(arrays: Arrays, gram: Floats) -> Prior:
    """The prior of a basis whose Gram matrix has this band."""
    loadings = field(arrays, "prior_root", len(gram), None)
    check_integer("the width of prior_root", loadings.shape[1], 0, 3 * len(gram))
    noise = number(arrays, "prior_noise") or NOISE_FLOOR * float(np.vdot(loadings, loadings)) or 1.0
    precision = optional_field(arrays, "prior_precision", *gram.shape)
    remainder = optional_field(arrays, "prior_remainder", len(gram))
    return Prior(loadings, noise, precision, remainder, bool(optional_field(arrays, "prior_noise_by_curve")))


def design_to_arrays(design: Design) -> Arrays:
    """The grid and the basis."""
    basis = design.basis
    values = {
        "t": design.t,
        "periodic": basis.periodic,
        "domain": (basis.start, basis.stop),
        "edges": basis.edges,
        "degree": basis.degree,
        "precision": design.precision,
    }
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def design_from_arrays(arrays: Arrays) -> Design:
    """The inverse of `design_to_arrays`."""
    start, stop = field(arrays, "domain", 2).tolist()
    edges = as_grid(field(arrays, "edges", None), "edges")
    t = as_grid(field(arrays, "t", None))
    if not start < stop or edges[0] != 0 or edges[-1] != 1 or len(edges) > max(MAX_KNOTS, len(t)) + 1:
        raise ValueError("its domain or edges are not valid")
    degree = check_integer("degree", int(field(arrays, "degree")), 0, MAX_DEGREE)
    basis = Basis(start, stop, tuple(edges.tolist()), degree, bool(field(arrays, "periodic")))
    design = Design(basis, t)
    precision = optional_field(arrays, "precision", len(design.t))
    if precision is not None and (precision.min() < 0 or not precision.any()):
        raise ValueError("its precision is negative, or zero everywhere")
    return design.weighted(precision)


def space_to_arrays(space: Space, penalty_order: int) -> Arrays:
    """The grid, the basis and the penalty."""
    return design_to_arrays(space.design) | {"penalty_order": np.array(penalty_order)}


def space_from_arrays(arrays: Arrays) -> tuple[Space, int]:
    """The inverse of `space_to_arrays`."""
    design = design_from_arrays(arrays)
    check_integer("its number of knots", len(design.basis.edges) - 1, 1, MAX_KNOTS)
    penalty_order = int(field(arrays, "penalty_order"))
    with threads():
        return space_on(design.t, design.basis, penalty_order), penalty_order


def axis_to_arrays(axis: Axis) -> Arrays:
    """The kind of the times, their zone and their title."""
    return {"axis": np.array([axis.kind, axis.zone, axis.title])}


def axis_from_arrays(arrays: Arrays) -> Axis:
    """The inverse of `axis_to_arrays`."""
    return Axis(*map(str, np.ravel(arrays.get("axis", []))[:3]))


def names_to_arrays(names: Names) -> Arrays:
    """What the input said about its rows, columns and times. Row labels that cannot be saved become text."""
    arrays = axis_to_arrays(names.axis)
    if names.quantity:
        arrays["quantity"] = np.array(names.quantity)
    if names.columns is not None:
        arrays["column_labels"] = names.columns
    if names.rows is not None:
        arrays["row_titles"] = np.array(names.row_titles, str)
        try:
            arrays["row_labels"] = pack_labels(names.rows)
        except (TypeError, ValueError):
            arrays["row_labels"] = np.array([str(label) for label in names.rows])
    return arrays


def names_from_arrays(arrays: Arrays, model: Model) -> Names:
    """The inverse of `names_to_arrays`."""
    columns = arrays.get("column_labels")
    rows = unpack_labels(arrays, "row_labels") if "row_labels" in arrays else None
    if columns is not None and (columns.shape != model.design.t.shape or columns.dtype.kind not in "fU"):
        raise ValueError("its column labels do not match its grid")
    if rows is not None and len(rows) != model.n_curves:
        raise ValueError("its row labels do not match its curves")
    titles = tuple(map(str, np.ravel(arrays.get("row_titles", []))))
    return Names(axis_from_arrays(arrays), columns, rows, titles, str(arrays.get("quantity", "")))
