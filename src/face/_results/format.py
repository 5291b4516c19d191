"""Models and bases as the named arrays of saved files and pickles; docs/format.md lists them."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import check_integer, check_positive
from .._inputs.images import Coordinates
from .._inputs.labels import pack_labels, unpack_labels
from .._inputs.names import Names
from .._inputs.times import Axis, as_grid
from .._kernels.bspline import MAX_DEGREE
from .._model.channels import join
from .._model.components import Components
from .._model.images import MOST_CORRELATED
from .._model.limits import Limits, Report
from .._model.mean import Mean
from .._model.model import Model
from .._model.posterior import Field, Prior
from .._runtime.threads import threads
from .._splines.basis import MAX_KNOTS, Basis
from .._splines.design import Design
from .._splines.lattice import Lattice, Pixels
from .._splines.space import Space, space_on
from .._typing import Arrays, Floats
from .archive import NO_LIMIT, field, under_prefix, with_prefix

_SPIKE_LIMITS = "spike_limits", "run_limits"  # These name the rows of `Report.spike_limits`.


def model_to_arrays(model: Model) -> Arrays:
    """The members of a saved file. Channels are saved as their parts, and the prior that joins those."""
    if model.parts:
        arrays = prior_to_arrays(model.prior)
        arrays["scales"] = np.array([part.scale for part in model.parts])
        arrays["live"] = np.array([not part.is_flat for part in model.parts])
        for k, part in enumerate(model.parts):
            only_noise = Prior(part.prior.loadings[:, :0], part.prior.noise)
            arrays |= with_prefix(str(k), model_to_arrays(replace(part, prior_source=only_noise)))
        return arrays
    mean = model.mean
    dropped = model.components.dropped
    return (
        design_to_arrays(model.design)
        | prior_to_arrays(model.prior)
        | _present(
            weights=model.weights,
            mean_coefficients=mean.coefficients,
            mean_detail=mean.detail,
            mean_detail_t=None if mean.detail is None or mean.times is model.design.t else mean.times,
            eigenvalues=model.components.values,
            coefficients=model.components.coefficients,
            dropped_eigenvalues=None if dropped is None else dropped.values,
            dropped_coefficients=None if dropped is None else dropped.coefficients,
            further_eigenvalues=further if len(further := model.components.further_values()) else None,
            score_map=model.score_map,
            total_variance=model.components.total,
            noise_variance=model.noise_variance,
            noise_correlations=model.noise_correlations if len(model.noise_correlations) > 1 else None,
            smoothing=model.smoothing,
            n_curves=model.n_curves,
            n_iter=model.n_iter,
            converged=model.converged,
            margin=model.margin,
        )
    )


def _present(**values: Any) -> Arrays:
    """The values that are not None, as arrays."""
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def model_from_arrays(arrays: Arrays, is_part: bool = False) -> Model:
    """The inverse of `model_to_arrays`; raises ValueError if the arrays do not agree.

    A channel `is_part` of a model that may have more components than the channel has splines.
    """
    if "live" in arrays:
        return _channels_from_arrays(arrays)
    design = design_from_arrays(arrays)
    size = design.size
    components = _components_from_arrays(arrays, "", size, is_part)
    if "dropped_eigenvalues" in arrays:
        components = replace(components, dropped=_components_from_arrays(arrays, "dropped_", size, is_part))
    components = replace(components, further=optional_field(arrays, "further_eigenvalues", None))
    is_image = isinstance(design, Pixels)
    return Model(
        design,
        field(arrays, "weights", design.n_points),
        Mean(field(arrays, "mean_coefficients", size)) if is_image else _mean_from_arrays(arrays, design),
        components,
        number(arrays, "noise_variance"),
        field(arrays, "smoothing", arrays["mask"].ndim) if is_image else number(arrays, "smoothing"),
        int(number(arrays, "n_curves")),
        prior_from_arrays(arrays, design),
        n_iter=int(number(arrays, "n_iter")),
        converged=bool(number(arrays, "converged")),
        margin=number(arrays, "margin"),
        score_map=optional_field(arrays, "score_map", size, len(components.values)),
        noise_correlations=_correlations_from_arrays(arrays, design.n_points),
    )


def _channels_from_arrays(arrays: Arrays) -> Model:
    is_live = field(arrays, "live", None) != 0
    scales = field(arrays, "scales", len(is_live))
    parts = [
        replace(
            model_from_arrays(under_prefix(str(k), arrays), is_part=True),
            scale=float(scale),
            is_flat=not flag,
        )
        for k, (scale, flag) in enumerate(zip(scales, is_live, strict=True))
    ]
    shapes = {
        (
            type(part.design),
            part.design.order,
            part.n_curves,
            len(part.components.values),
            len(part.components.with_dropped().values),
        )
        for part in parts
    }
    has_map = {part.score_map is None for part in parts if not part.is_flat}
    if len(shapes) != 1 or shapes.pop()[0] is not Design or len(has_map) != 1 or scales.min() <= 0:
        raise ValueError("its channels do not agree with one another")
    return join(parts, prior_from_arrays(arrays, join(parts).design))


def _correlations_from_arrays(arrays: Arrays, n_points: int) -> Floats:
    correlations = optional_field(arrays, "noise_correlations", None)
    if correlations is None:
        return np.ones(1)
    if not 0 < len(correlations) <= n_points or correlations[0] != 1 or np.abs(correlations).max() > 1:
        raise ValueError("its noise_correlations are not correlations")
    return correlations


def report_to_arrays(report: Report) -> Arrays:
    """The members that a report has."""
    spike_limits = np.empty(0) if report.spike_limits is None else report.spike_limits
    return _present(
        limits=report.limits,
        left_out=report.left_out,
        n_spikes=report.n_spikes or None,
        **dict(zip(_SPIKE_LIMITS, np.minimum(spike_limits, NO_LIMIT), strict=False)),
    )


def report_from_arrays(arrays: Arrays, model: Model) -> Report:
    """The inverse of `report_to_arrays`, for the curves of this model."""
    limits = optional_field(arrays, "limits", len(Limits._fields))
    if limits is not None and (limits.min() < 0 or not Limits(*limits).level):
        raise ValueError("its limits are not positive")
    left_out = optional_field(arrays, "left_out", model.n_curves)
    by_width = _SPIKE_LIMITS[: sum(name in arrays for name in _SPIKE_LIMITS)]
    return Report(
        None if limits is None else Limits(*limits.tolist()),
        None if left_out is None else left_out > 0,
        int(number(arrays, "n_spikes")) if "n_spikes" in arrays else 0,
        np.array([field(arrays, name, model.design.n_points) for name in by_width]) if by_width else None,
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
    return Mean(field(arrays, "mean_coefficients", design.size), detail, times)


def prior_to_arrays(prior: Prior) -> Arrays:
    """The prior's members."""
    spread, correlations = prior.field or (None, None)
    return _present(
        prior_root=prior.loadings,
        prior_noise=prior.noise,
        prior_precision=prior.precision,
        prior_remainder=prior.remainder,
        prior_noise_by_curve=prior.noise_by_curve or None,
        prior_spread=spread,
        prior_correlations=correlations,
    )


def prior_from_arrays(arrays: Arrays, design: Design) -> Prior:
    """The prior of coefficients on this design."""
    loadings = field(arrays, "prior_root", design.size, None)
    check_integer("the width of prior_root", loadings.shape[1], 0, 3 * design.size)
    noise = check_positive("its prior_noise", number(arrays, "prior_noise"))
    precision = optional_field(arrays, "prior_precision", design.size, design.width)
    remainder = optional_field(arrays, "prior_remainder", design.size)
    by_curve = bool(optional_field(arrays, "prior_noise_by_curve"))
    if not isinstance(design, Pixels):
        return Prior(loadings, noise, precision, remainder, by_curve)
    spread = field(arrays, "prior_spread", design.size)
    correlations = field(arrays, "prior_correlations", len(design.lattice.long_axes))
    if spread.min() <= 0 or not np.array_equal(correlations.clip(0, MOST_CORRELATED), correlations):
        raise ValueError("its spread is not positive, or its correlations are out of range")
    return Prior(loadings, noise, None, remainder, by_curve, Field(spread, correlations))


def design_to_arrays(design: Design) -> Arrays:
    """The grid and the basis, or the lattice; and the precision of the points."""
    if isinstance(design, Pixels):
        lattice = design.lattice
        axes = {f"axis_{k}": t for k, t in enumerate(lattice.axes)}
        periods = [period or 0.0 for period in lattice.periods]
        return axes | _present(mask=lattice.mask, periods=periods, precision=design.precision)
    basis = design.basis
    return _present(
        t=design.t,
        periodic=basis.periodic,
        domain=(basis.start, basis.stop),
        edges=basis.edges,
        degree=basis.degree,
        precision=design.precision,
    )


def design_from_arrays(arrays: Arrays) -> Design:
    """The inverse of `design_to_arrays`."""
    design = _pixels_from_arrays(arrays) if "mask" in arrays else _splines_from_arrays(arrays)
    precision = optional_field(arrays, "precision", design.n_points)
    if precision is not None and (
        precision.min() < 0 or not (precision.all() if "mask" in arrays else precision.any())
    ):
        raise ValueError("its precision is negative, or zero where it must not be")
    return design.weighted(precision)


def _splines_from_arrays(arrays: Arrays) -> Design:
    start, stop = field(arrays, "domain", 2).tolist()
    edges = as_grid(field(arrays, "edges", None), "edges")
    t = as_grid(field(arrays, "t", None))
    if not start < stop or edges[0] != 0 or edges[-1] != 1 or len(edges) > max(MAX_KNOTS, len(t)) + 1:
        raise ValueError("its domain or edges are not valid")
    degree = check_integer("degree", int(field(arrays, "degree")), 0, MAX_DEGREE)
    return Design(Basis(start, stop, tuple(edges.tolist()), degree, bool(field(arrays, "periodic"))), t)


def _pixels_from_arrays(arrays: Arrays) -> Pixels:
    periods = field(arrays, "periods", None)
    if len(periods) not in (2, 3):
        raise ValueError("its images have neither two axes nor three")
    axes = [field(arrays, f"axis_{k}", None) for k in range(len(periods))]
    mask = field(arrays, "mask", *map(len, axes)) != 0
    size = int(np.count_nonzero(mask))
    if size < 2:
        raise ValueError("its mask is empty")
    grids = [t if len(t) == 1 else as_grid(t, "an axis") for t in axes]
    return Pixels(
        Lattice(grids, [period or None for period in periods.tolist()], mask, field(arrays, "weights", size))
    )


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


def names_from_arrays(arrays: Arrays, n_curves: int, n_points: int) -> Names:
    """The inverse of `names_to_arrays`."""
    columns = arrays.get("column_labels")
    rows = unpack_labels(arrays, "row_labels") if "row_labels" in arrays else None
    if columns is not None and (columns.shape != (n_points,) or columns.dtype.kind not in "fU"):
        raise ValueError("its column labels do not match its grid")
    if rows is not None and len(rows) != n_curves:
        raise ValueError("its row labels do not match its curves")
    titles = tuple(map(str, np.ravel(arrays.get("row_titles", []))))
    return Names(axis_from_arrays(arrays), columns, rows, titles, str(arrays.get("quantity", "")))


def coordinates_to_arrays(coordinates: Coordinates) -> Arrays:
    """The dimensions and coordinates of images. Coordinates that are objects become text."""
    dims = {name: along for name, (along, _) in coordinates.variables.items()}
    arrays = {"dimensions": np.array(json.dumps([coordinates.dims, dims]))}
    if any(coordinates.descriptions.values()):
        arrays["descriptions"] = np.array(json.dumps(coordinates.descriptions))
    for k, (_, values) in enumerate(coordinates.variables.values()):
        arrays[f"coordinate_{k}"] = (
            np.array([*map(str, values.flat)]).reshape(values.shape) if values.dtype.hasobject else values
        )
    return arrays


def coordinates_from_arrays(arrays: Arrays, shape: tuple[int, ...]) -> Coordinates:
    """The inverse of `coordinates_to_arrays`, for a stack of images of this shape."""
    dims, named = json.loads(str(arrays.get("dimensions")))
    lengths = dict(zip(dims, shape, strict=True))
    variables = {}
    for k, (name, along) in enumerate(dict(named).items()):
        values = arrays.get(f"coordinate_{k}")
        if values is None or values.shape != tuple(map(lengths.get, along)):
            raise ValueError(f"its coordinate {name!r:.40} does not match its images")
        variables[name] = tuple(along), values
    descriptions = dict(json.loads(str(arrays.get("descriptions", "{}"))))
    return Coordinates(tuple(dims), variables, {name: dict(texts) for name, texts in descriptions.items()})


def fit_to_arrays(model: Model, scores: Floats | None, report: Report) -> Arrays:
    """The members that every result with one level has."""
    return model_to_arrays(model) | report_to_arrays(report) | _present(scores=scores)


def fit_from_arrays(arrays: Arrays) -> tuple[Model, Floats | None, Report]:
    """The inverse of `fit_to_arrays`."""
    model = model_from_arrays(arrays)
    scores = optional_field(arrays, "scores", model.n_curves, len(model.components.values))
    return model, scores, report_from_arrays(arrays, model)
