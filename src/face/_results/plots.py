"""Pictures of a result, with Matplotlib."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import check_integer, import_extra
from .._inputs.labels import encode_labels
from .._inputs.names import Names
from .._inputs.times import Axis
from .._typing import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BUCKETS = 1500  # more than a panel has pixels
_MAX_DOTS = 5000
_MAX_BARS = 30
_MAX_NAMED = 5  # outliers in one panel
_MAX_GROUPS = 10  # in a legend
_VISIBLE = 0.08  # of the range of the mean; a swing whose root mean square is less is magnified to about this
_FEW_DOTS = 100  # so few are drawn large, over the band
_CLOCK_STEPS = [60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)]  # between ticks
_MAX_TICKS = 6
_PANEL = 3.8, 3.0  # inches


class Drawn(NamedTuple):
    """What the pictures of a fit show; the members are as in `FPCA`."""

    t: Floats
    mean: Floats
    eigenfunctions: Floats
    eigenvalues: Floats
    explained_variance_ratio: Floats
    scores: Floats | None
    names: Names


def new_axes(rows: int, columns: int, width: float = _PANEL[0]) -> NDArray[Any]:
    pyplot = import_extra("matplotlib.pyplot", "plot")
    size = width * columns, _PANEL[1] * rows
    return np.asarray(pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1])


def _thinned(t: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest point of each bucket: the same line to the eye, peaks included."""
    width = -(-len(t) // _BUCKETS)
    if width <= 2:
        return t, y
    buckets = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    extremes = np.stack([buckets.argmin(axis=1), buckets.argmax(axis=1)]) + np.arange(0, len(t), width)
    kept = np.unique(np.append(extremes, [0, len(t) - 1]))
    return t[kept], y[kept]


def _time_axis(ax: "Axes", t: Floats, axis: Axis) -> Callable[[Floats], Floats]:
    """Label the horizontal axis for this kind of time, and return what places times on it."""
    from matplotlib import dates, ticker

    ax.set_xlabel("t" if axis.kind == "number" else "time")
    if t[0] > t[-1] and not ax.xaxis_inverted():
        ax.invert_xaxis()
    if axis.kind == "datetime":
        zone = axis.zone if "/" in axis.zone else None
        ax.set_xlabel(f"time ({zone or 'UTC'})" if axis.zone else "time")
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
        return lambda times: np.asarray(dates.date2num(axis.values(times)))  # type: ignore[no-untyped-call]
    span = abs(t[-1] - t[0])
    if axis.kind == "timedelta" and _CLOCK_STEPS[0] * 2 <= span <= _CLOCK_STEPS[-1] * _MAX_TICKS:
        ax.xaxis.set_major_locator(
            ticker.MultipleLocator(min(s for s in _CLOCK_STEPS if span <= s * _MAX_TICKS))
        )
        ax.xaxis.set_major_formatter(
            lambda x, _: "{}{:02.0f}:{:02.0f}".format("-" * int(x < 0), *divmod(abs(x) / 60, 60))
        )
    elif axis.kind == "timedelta":
        in_days = span > _CLOCK_STEPS[-1]
        ax.set_xlabel("days" if in_days else "seconds")
        return lambda times: times / (86400 if in_days else 1)
    return lambda times: times


def _draw_lines(ax: "Axes", t: Floats, axis: Axis, lines: Iterable[tuple[Floats, dict[str, Any]]]) -> None:
    """Draw functions of t, each with its style."""
    place = _time_axis(ax, t, axis)
    for y, style in lines:
        ax.plot(*_thinned(place(t), y), **style)


def plot_model(model: Drawn, ax: Any, n_components: int, groups: Any = None) -> NDArray[Any]:
    """See `FPCA.plot`."""
    names = model.names
    shown = min(check_integer("n_components", n_components, 1), len(model.eigenvalues))
    panels: list[Callable[[Axes], None]] = [
        partial(_scree, shares=model.explained_variance_ratio),
        partial(_eigenfunctions, t=model.t, axis=names.axis, functions=model.eigenfunctions[:shown]),
        partial(_scores, model=model, groups=groups),
        *(partial(_mode, model=model, k=k) for k in range(shown)),
    ]
    return _draw_panels(panels, ax)


def plot_channels(parts: dict[Any, Drawn], ax: Any, n_components: int) -> NDArray[Any]:
    """See `MultichannelFPCA.plot`."""
    first = next(iter(parts.values()))
    shown = check_integer("n_components", n_components, 1)
    panels: list[Callable[[Axes], None]] = [
        partial(_scree, shares=first.explained_variance_ratio),
        partial(_scores, model=first, groups=None),
    ]
    for label, part in parts.items():
        functions = part.eigenfunctions[:shown]
        panels.append(
            partial(
                _eigenfunctions, t=part.t, axis=part.names.axis, functions=functions, title=f"Channel {label}"
            )
        )
    return _draw_panels(panels, ax)


def plot_intervals(
    model: Drawn, values: tuple[Floats, Floats], bands: list[tuple[Floats, Floats]], label: str, ax: Any
) -> NDArray[Any]:
    """See `Bootstrap.plot`. The bands are of the mean, and then of the first eigenfunctions."""
    panels: list[Callable[[Axes], None]] = [
        partial(_error_bars, values=model.eigenvalues, ends=values, label=label)
    ]
    panels += [partial(_function_in_band, model=model, k=k, band=band) for k, band in enumerate(bands)]
    return _draw_panels(panels, ax)


def _error_bars(ax: "Axes", values: Floats, ends: tuple[Floats, Floats], label: str) -> None:
    numbers = np.arange(1, min(len(values), _MAX_BARS) + 1)
    ax.vlines(numbers, ends[0][:_MAX_BARS], ends[1][:_MAX_BARS], color="0.5")
    ax.plot(numbers, values[:_MAX_BARS], "ko", markersize=4)
    ax.set(
        title=f"Eigenvalues ({label})", xlabel="component", xlim=(0.5, len(numbers) + 0.51), ylim=(0, None)
    )
    ax.set_xticks(numbers[:: 1 + len(numbers) // 10])


def _function_in_band(ax: "Axes", model: Drawn, k: int, band: tuple[Floats, Floats]) -> None:
    colour = f"C{k - 1}" if k else "k"
    if k:
        ax.axhline(0, color="0.8", linewidth=0.8)
    place = _time_axis(ax, model.t, model.names.axis)
    _fill_band(ax, place(model.t), *band, color=colour, alpha=0.25, linewidth=0)
    ax.plot(
        *_thinned(place(model.t), model.eigenfunctions[k - 1] if k else model.mean), color=colour, linewidth=1
    )
    ax.set_title(f"Eigenfunction {k}" if k else "Mean")


def _fill_band(ax: "Axes", t: Floats, lower: Floats, upper: Floats, **style: Any) -> None:
    """Each bucket's whole range, so that the band holds its line at narrow peaks too."""
    starts = np.arange(0, len(t), -(-len(t) // (2 * _BUCKETS)))
    ax.fill_between(
        t[starts], np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts), **style
    )


def _draw_panels(panels: list[Callable[["Axes"], None]], ax: Any) -> NDArray[Any]:
    if ax is None:
        grid = new_axes(-(-len(panels) // 3), 3).ravel()
        for unused in grid[len(panels) :]:
            unused.remove()
        ax = grid[: len(panels)]
    axes = np.ravel(ax)
    for own, panel in zip(axes, panels, strict=False):
        panel(own)
    return axes


def plot_levels(levels: dict[str, Drawn], ax: Any, n_components: int) -> NDArray[Any]:
    """See `MultilevelFPCA.plot`."""
    axes = new_axes(len(levels), 4) if ax is None else np.asarray(ax)
    if axes.ndim == 0 or len(axes) != len(levels):
        raise ValueError(f"ax must have {len(levels)} rows, one for each level, but has shape {axes.shape}")
    for row, (name, level) in zip(axes, levels.items(), strict=True):
        for own in plot_model(level, row, n_components):
            own.set_title(f"{name.capitalize()}: {own.get_title().lower()}")
    return axes


def _scree(ax: "Axes", shares: Floats) -> None:
    percent = 100 * shares[:_MAX_BARS]
    numbers = np.arange(1, len(percent) + 1)
    ax.bar(numbers, percent, color="0.6")
    ax.plot(numbers, percent.cumsum(), "k.-", linewidth=1, label="cumulative")
    ax.set(title="Variance explained", xlabel="component", ylabel="%", ylim=(0, 105))
    ax.set_xticks(numbers[:: 1 + len(numbers) // 10])
    ax.legend(frameon=False, loc="center right")


def _eigenfunctions(
    ax: "Axes", t: Floats, axis: Axis, functions: Floats, title: str = "Eigenfunctions"
) -> None:
    """The functions, numbered."""
    ax.axhline(0, color="0.8", linewidth=0.8)
    _draw_lines(ax, t, axis, ((y, {"color": f"C{k}", "label": str(k + 1)}) for k, y in enumerate(functions)))
    ax.set_title(title)
    if len(functions):
        ax.legend(ncols=min(len(functions), 3), fontsize="small")


def _scores(ax: "Axes", model: Drawn, groups: Any) -> None:
    ax.set_title("Scores")
    if model.scores is None or len(model.eigenvalues) == 0:
        ax.text(0.5, 0.5, "none", ha="center", transform=ax.transAxes)
        return
    scores = model.scores[:, :2]
    titles = [
        f"component {k + 1} ({share:.1%})" for k, share in enumerate(model.explained_variance_ratio[:2])
    ]
    labels, codes = encode_labels(np.zeros(len(scores)) if groups is None else groups, "groups", len(scores))
    for code, label in enumerate(labels):
        style: dict[str, Any] = {
            "color": "k" if groups is None else f"C{code}",
            "alpha": 0.5,
            "label": str(label),
        }
        if len(model.eigenvalues) == 1:
            ax.hist(scores[codes == code, 0], np.histogram_bin_edges(scores, 30).tolist(), **style)
        else:
            ax.plot(*scores[codes == code].T, ".", markersize=4, rasterized=len(scores) > _MAX_DOTS, **style)
    ax.set(xlabel=titles[0], ylabel=titles[1] if len(titles) > 1 else "curves")
    if groups is not None and len(labels) <= _MAX_GROUPS:
        ax.legend(fontsize="small")
    if len(model.eigenvalues) > 1:
        # The squared distance of two normal scores passes this in one picture of a hundred.
        limit = 2 * np.log(100 * len(scores))
        _name_outliers(ax, scores, scores**2 @ (1 / model.eigenvalues[:2]) / limit, model.names.rows)


def _name_outliers(ax: "Axes", places: Floats, outlyingness: Floats, rows: NDArray[Any] | None) -> None:
    """Name the worst of the points whose outlyingness is over 1."""
    for i in np.argsort(-outlyingness)[: min(np.count_nonzero(outlyingness > 1), _MAX_NAMED)]:
        name = f"row {i}" if rows is None else str(rows[i])
        on_right = places[i, 0] > np.mean(ax.get_xlim())
        offset = -4 if on_right else 4, 0
        style: dict[str, Any] = {
            "color": "C3",
            "fontsize": "small",
            "ha": "right" if on_right else "left",
            "va": "center",
        }
        ax.annotate(name, tuple(places[i]), offset, textcoords="offset points", **style)


def _mode(ax: "Axes", model: Drawn, k: int) -> None:
    swing = np.sqrt(model.eigenvalues[k]) * model.eigenfunctions[k]
    wanted = max(_VISIBLE * np.ptp(model.mean) / np.sqrt(np.mean(swing**2)), 2)
    decade = 10 ** np.floor(np.log10(wanted))
    factor = decade * max(step for step in (1, 2, 5) if step * decade <= wanted)
    lines = [
        (model.mean, {"color": "k", "linewidth": 1, "label": "mean"}),
        (model.mean + factor * swing, {"color": f"C{k}", "linewidth": 1, "label": f"+{factor:g} SD"}),
        (
            model.mean - factor * swing,
            {"color": f"C{k}", "linewidth": 1, "linestyle": "--", "label": f"-{factor:g} SD"},
        ),
    ]
    _draw_lines(ax, model.t, model.names.axis, lines)
    ax.set_title(f"Component {k + 1} ({model.explained_variance_ratio[k]:.1%})")
    ax.legend(fontsize="small")


def plot_curve(
    t: Floats,
    axis: Axis,
    points: tuple[Floats, Floats],
    band: tuple[Floats, Floats],
    level: float,
    ax: "Axes | None",
) -> "Axes":
    """See `FPCA.plot_curve`."""
    own: Axes = new_axes(1, 1, 2 * _PANEL[0])[0, 0] if ax is None else ax
    place = _time_axis(own, t, axis)
    times, values = points
    (lower,), (upper,) = band
    dots = slice(None, None, max(-(-len(values) // _MAX_DOTS), 1))
    few = len(values) <= _FEW_DOTS
    style: dict[str, Any] = {
        "color": "k" if few else "0.7",
        "markersize": 8 if few else 2,
        "zorder": 3 if few else 0,
    }
    own.plot(place(times[dots]), values[dots], ".", label="observed", **style)
    _fill_band(own, place(t), lower, upper, alpha=0.35, label=f"{100 * level:g}% band")
    own.plot(*_thinned(place(t), (lower + upper) / 2), label="prediction")
    own.legend(fontsize="small", loc="upper right")
    return own


class Diagnosed(NamedTuple):
    """What the picture of a diagnosis shows; the members are as in `Diagnosis`."""

    score_distance: Floats
    score_limit: float
    residual_distance: Floats
    residual_limit: float
    outliers: Flags
    t: Floats | dict[Any, Floats]
    residual_variance: Floats | dict[Any, Floats]
    noise_variance: Floats | dict[Any, Floats]
    lag1_correlation: float


def plot_diagnosis(found: Diagnosed, axis: Axis, rows: NDArray[Any] | None, ax: Any) -> NDArray[Any]:
    """See `Diagnosis.plot`."""
    axes = np.ravel(new_axes(1, 2, 1.3 * _PANEL[0]) if ax is None else ax)
    if len(axes) != 2:
        raise ValueError(f"ax must be a pair of Axes, not {len(axes)}")
    curves, points = axes
    places = np.column_stack([found.score_distance, found.residual_distance])
    for chosen, colour in (~found.outliers, "k"), (found.outliers, "C3"):
        curves.plot(
            *places[chosen].T, ".", color=colour, markersize=4, alpha=0.6, rasterized=len(places) > _MAX_DOTS
        )
    curves.axvline(found.score_limit, color="0.6", linestyle="--", linewidth=1)
    curves.axhline(found.residual_limit, color="0.6", linestyle="--", linewidth=1)
    curves.set(
        title=f"Outliers: {found.outliers.sum()} of {len(places)}",
        xlabel="score distance",
        ylabel="residual distance",
    )
    _name_outliers(
        curves, places, (places / [found.score_limit or 1, found.residual_limit]).max(axis=1), rows
    )

    t, residuals, noise = (
        np.concatenate(list(own.values())) if isinstance(own, dict) else own.ravel()
        for own in (found.t, found.residual_variance, found.noise_variance)
    )
    lines = [
        (residuals, {"color": "0.5", "linewidth": 0.8, "label": "residuals"}),
        (noise, {"color": "C0", "linewidth": 1, "label": "model's noise"}),
    ]
    if isinstance(found.t, np.ndarray) and found.t.ndim == 1:
        _draw_lines(points, t, axis, lines)
    else:
        _draw_lines(points, np.arange(len(t), dtype=float), Axis(), lines)
        points.set_xlabel("point, one channel after another")
    points.set(title=f"Variance (lag-1 correlation {found.lag1_correlation:.2f})", yscale="log")
    points.legend(fontsize="small")
    return axes
