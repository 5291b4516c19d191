"""The grid of panels, axes of time, and text that covers nothing."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import import_extra
from ..._inputs.arrays import with_unit
from ..._inputs.times import Axis
from ..._typing import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis as Ruler

Panel = Callable[["Axes"], None]

WIDTH, HEIGHT = 3.8, 3.0  # of a panel, in inches
_BUCKETS = 1500  # more than a panel has pixels
_CLOCK_STEPS = [60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)]  # between ticks
_MAX_TICKS = 5
_MAX_NAMED = 5  # points in one panel
_LONGEST_LABEL = 20  # characters
_SHRUNK = 0.8  # of its size, which a panel keeps once the figure has been laid out


def new_axes(rows: int, columns: int, width: float = WIDTH) -> NDArray[Any]:
    """A new figure's panels."""
    pyplot = import_extra("matplotlib.pyplot", "plot")
    size = width * columns, HEIGHT * rows
    return np.asarray(pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1])


def new_grid(count: int, columns: int) -> NDArray[Any]:
    """So many panels of a new figure, row by row."""
    grid = new_axes(-(-count // columns), min(columns, count)).ravel()
    for unused in grid[count:]:
        unused.remove()
    return grid[:count]


def draw_panels(panels: Sequence[Panel], ax: Any, columns: int = 3) -> NDArray[Any]:
    """Draw as many as `ax` has room for, or all of them on a new figure."""
    axes = np.ravel(new_grid(len(panels), columns) if ax is None else ax)
    for panel_axes, panel in zip(axes, panels, strict=False):
        panel(panel_axes)
    return axes


def literal(text: str) -> str:
    """Text from the input, in which Matplotlib is not to look for formulas."""
    return text.replace("$", r"\$")


def short(label: Any) -> str:
    """A label as text. A long one loses its middle, as ids often differ only at an end."""
    parts = label if isinstance(label, tuple) else (label,)
    text = ", ".join(
        str(np.datetime_as_string(part, "auto")) if isinstance(part, np.datetime64) else str(part)
        for part in parts
    ).replace(" 00:00:00", "")
    half = _LONGEST_LABEL // 2
    return literal(text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}")


def time_axis(ruler: "Ruler", t: Floats, axis: Axis) -> Callable[[Floats], Floats]:
    """Give `ruler` the title and ticks of this kind of time, and return what places times on it."""
    from matplotlib import dates, ticker

    def name(unit: str = "") -> None:
        title = axis.title or ("t" if axis.kind == "number" else "time")
        ruler.set_label_text(literal(with_unit(title, unit)))

    name()
    if t[0] > t[-1]:
        ruler.set_inverted(True)
    span = abs(t[-1] - t[0])
    if axis.kind == "datetime":
        zone = axis.known_zone() if "/" in axis.known_zone() else None
        name(axis.zone and (zone or "UTC"))
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
        ruler.set_major_locator(locator)
        ruler.set_major_formatter(dates.ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
        return lambda times: np.asarray(dates.date2num(axis.values(times)))  # type: ignore[no-untyped-call]
    if axis.kind == "number":
        ruler.set_major_locator(ticker.MaxNLocator(_MAX_TICKS, steps=[1, 2, 2.5, 5, 10]))
    elif _CLOCK_STEPS[0] * 2 <= span <= _CLOCK_STEPS[-1] * _MAX_TICKS:
        ruler.set_major_locator(
            ticker.MultipleLocator(min(s for s in _CLOCK_STEPS if span <= s * _MAX_TICKS))
        )
        ruler.set_major_formatter(
            lambda x, _: "{}{:02.0f}:{:02.0f}".format("-" * int(x < 0), *divmod(abs(x) / 60, 60))
        )
    else:
        in_days = span > _CLOCK_STEPS[-1]
        name("days" if in_days else "seconds")
        return lambda times: times / (86400 if in_days else 1)
    return lambda times: times


def draw_line(ax: "Axes", x: Floats, y: Floats, **style: Any) -> None:
    """Draw a line. A long one keeps each bucket's lowest and highest point, so that its peaks show."""
    width = -(-len(x) // _BUCKETS)
    if width > 2:
        buckets = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
        extremes = np.stack([buckets.argmin(axis=1), buckets.argmax(axis=1)]) + np.arange(0, len(x), width)
        kept = np.unique(np.append(extremes, [0, len(x) - 1]))
        x, y = x[kept], y[kept]
    ax.plot(x, y, **style)


def draw_band(ax: "Axes", x: Floats, lower: Floats, upper: Floats, **style: Any) -> None:
    """Each bucket's whole range, so that the band holds its line at narrow peaks too."""
    starts = np.arange(0, len(x), -(-len(x) // (2 * _BUCKETS)))
    ends = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)
    ax.fill_between(x[starts], *ends, linewidth=0, **style)


def add_legend(ax: "Axes") -> None:
    """A legend along the top of the panel, whose vertical axis is extended to make room for it."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    style: dict[str, Any] = {
        "fontsize": "small",
        "handlelength": 1.3,
        "handletextpad": 0.4,
        "columnspacing": 1,
    }
    for columns in range(len(entries), 0, -1):
        legend = ax.legend(
            entries.values(), entries, loc="upper center", ncols=columns, frameon=False, **style
        )
        legend.set_in_layout(False)
        box = legend.get_window_extent()
        if box.width <= _SHRUNK * ax.bbox.width or columns == 1:
            share = min((ax.bbox.y1 - box.y0) / (_SHRUNK * ax.bbox.height), 0.75)
            scale = ax.yaxis.get_transform()
            low, high = scale.transform(ax.get_ylim())
            ax.set_ylim(top=scale.inverted().transform([low + (high - low) / (1 - share)])[0], auto=None)
            return


def name_outliers(ax: "Axes", places: Floats, outlyingness: Floats, rows: NDArray[Any] | None) -> None:
    """Name the worst of the points whose outlyingness is over 1, in the margin, with a line to each."""
    from matplotlib.patches import ConnectionPatch

    worst = np.argsort(-outlyingness)[: min(np.count_nonzero(outlyingness > 1), _MAX_NAMED)]
    worst = worst[np.argsort(places[worst, 1])]
    low, high = ax.get_ylim()
    # The names keep their points' heights, but for moving up to stay a line apart, and down to stay inside.
    steps = np.arange(len(worst)) / (2 * _MAX_NAMED)
    starts = np.maximum.accumulate((places[worst, 1] - low) / (high - low) - steps)
    heights = np.minimum(starts, 0.97 - steps.max(initial=0)) + steps
    for i, height in zip(worst, heights, strict=True):
        name = f"row {i}" if rows is None else short(rows[i])
        ax.text(1.04, height, name, transform=ax.transAxes, color="C3", fontsize="small", va="center")
        line = ConnectionPatch(tuple(places[i]), (1.03, height), ax.transData, ax.transAxes, shrinkA=3)
        line.set(color="C3", linewidth=0.5, alpha=0.5, zorder=1, in_layout=False)
        ax.add_artist(line)
