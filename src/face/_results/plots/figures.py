"""Which panels each `plot` method has."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ..._errors import check_integer
from ..._inputs.names import Names
from ..._inputs.times import Axis
from ..._typing import Floats
from . import panels
from .canvas import WIDTH, Panel, add_legend, draw_panels, literal, new_axes, short
from .panels import Diagnosed, Drawn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Kind = Literal["overview", "modes", "covariance"]


def _count(parts: list[Drawn], kind: Kind, n_components: int) -> int:
    """How many components to show."""
    if kind not in get_args(Kind):
        raise ValueError(f"kind must be 'overview', 'modes' or 'covariance', not {kind!r}")
    return min(check_integer("n_components", n_components, 1), max(len(part.eigenvalues) for part in parts))


def _panels(model: Drawn, kind: Kind, count: int, groups: Any = None) -> list[Panel]:
    if kind == "covariance":
        return [partial(panels.covariance, model=model)]
    if kind == "modes":
        return [partial(panels.mode, model=model, k=k) for k in range(max(count, 1))]
    return [
        partial(panels.scree, model=model),
        partial(panels.eigenfunctions, model=model, count=count, title=model.titled("Eigenfunctions")),
        partial(panels.scores, model=model, groups=groups),
        *(partial(panels.mode, model=model, k=k) for k in range(count)),
    ]


def plot_model(model: Drawn, ax: Any, kind: Kind, n_components: int, groups: Any) -> NDArray[Any]:
    """Draw the panels of one model, for `FPCA.plot`."""
    return draw_panels(_panels(model, kind, _count([model], kind, n_components), groups), ax)


def plot_levels(levels: list[Drawn], ax: Any, kind: Kind, n_components: int) -> NDArray[Any]:
    """Draw a row of panels for each level, for `MultilevelFPCA.plot`."""
    count = _count(levels, kind, n_components)
    rows = [_panels(level, kind, count) for level in levels]
    if ax is None and kind == "covariance":
        ax = new_axes(1, len(rows)).T  # side by side
    axes = np.asarray(new_axes(len(rows), 4 if kind == "overview" else len(rows[0])) if ax is None else ax)
    if axes.ndim == 0 or len(axes) != len(rows):
        raise ValueError(f"ax must have {len(rows)} rows, one for each level, but has shape {axes.shape}")
    for row_axes, row in zip(axes, rows, strict=True):
        draw_panels(row, row_axes)
    return axes


def plot_channels(
    shown: dict[Any, Drawn], n_channels: int, ax: Any, kind: Kind, n_components: int
) -> NDArray[Any]:
    """Draw the panels of the `shown` channels, for `MultichannelFPCA.plot`."""
    joint = next(iter(shown.values()))
    count = _count([joint], kind, n_components)
    parts = [channel._replace(part=f"Channel {short(label)}") for label, channel in shown.items()]
    first: list[Panel]
    rows: list[list[Panel]]
    if kind == "overview":
        first = [partial(panels.scree, model=joint), partial(panels.scores, model=joint)]
        rows = [
            [partial(panels.eigenfunctions, model=channel, count=count, title=channel.part)]
            for channel in parts
        ]
    else:
        first, rows = [], [_panels(channel, kind, count) for channel in parts]
    n_columns = len(rows[0])
    axes = draw_panels(
        first + [panel for row in rows for panel in row], ax, n_columns if n_columns > 1 else 3
    )
    n_drawn = min(math.ceil((len(axes) - len(first)) / n_columns), len(rows))
    if 0 < n_drawn < n_channels and not axes[0].figure.get_suptitle():
        axes[0].figure.suptitle(f"Showing {n_drawn} of {n_channels} channels")
    return axes


def plot_intervals(
    model: Drawn, values: tuple[Floats, Floats], bands: list[tuple[Floats, Floats]], label: str, ax: Any
) -> NDArray[Any]:
    """Draw the eigenvalues' intervals, and the bands of the mean and then of the first eigenfunctions."""
    first = partial(panels.eigenvalues, values=model.eigenvalues, ends=values, label=label)
    others = [partial(panels.function_in_band, model=model, k=k, band=band) for k, band in enumerate(bands)]
    return draw_panels([first, *others], ax, 2 if len(others) == 3 else 3)


def plot_coefficients(
    t: Floats,
    names: Names,
    terms: tuple[str, ...],
    coefficients: Floats,
    p_values: Floats,
    bands: dict[str, tuple[Floats, Floats]],
    ax: Any,
) -> NDArray[Any]:
    """Draw a panel for each term, for `Regression.plot`."""
    drawn: list[Panel] = [
        partial(
            panels.coefficient,
            t=t,
            names=names,
            title=f"{literal(term)}\np = {p_values[k]:.2g}",
            function=coefficients[k],
            bands={label: (lower[k], upper[k]) for label, (lower, upper) in bands.items()},
        )
        for k, term in enumerate(terms)
    ]
    axes = draw_panels(drawn, ax, 2 if len(drawn) == 4 else 3)
    add_legend(axes[0])
    return axes


def plot_curve(
    model: Drawn, points: tuple[Floats, Floats], band: tuple[Floats, Floats], level: float, ax: "Axes | None"
) -> "Axes":
    """Draw one curve's observed points and its band, for `FPCA.plot_curve`."""
    axes: Axes = new_axes(1, 1, 2 * WIDTH)[0, 0] if ax is None else ax
    panels.curve(axes, model, points, band, level)
    return axes


def plot_diagnosis(diagnosis: Diagnosed, axis: Axis, rows: NDArray[Any] | None, ax: Any) -> NDArray[Any]:
    """Draw the two panels of `Diagnosis.plot`."""
    axes = np.ravel(new_axes(1, 2, 1.3 * WIDTH) if ax is None else ax)
    if len(axes) != 2:
        raise ValueError(f"ax must be a pair of Axes, not {len(axes)}")
    panels.distances(axes[0], diagnosis, rows)
    panels.residual_variance(axes[1], diagnosis, axis)
    return axes
