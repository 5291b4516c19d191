"""The panels of curves. Each function draws one."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._inputs.labels import encode_labels
from ..._inputs.names import Names
from ..._inputs.times import Axis
from ..._typing import Flags, Floats
from .canvas import add_legend, draw_band, draw_line, literal, name_outliers, short, time_axis
from .maps import DIVERGING, draw_surface

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_DOTS = 5000
_FEW_DOTS = 100  # so few are drawn large, over the band
_MAX_BARS = 30
_MAX_GROUPS = 10  # in a legend
_LONGEST_TITLE = 30  # characters on one line
_IN_COLOUR = 0.995  # of the covariance, so that one tall peak does not bleach the rest
_MAX_CELLS = 400  # along a side of the covariance
_VISIBLE = 0.08  # of the range of the mean; a swing whose root mean square is less is magnified to about this


class Drawn(NamedTuple):
    """What the pictures of a fit show; the members are as in `FPCA`. `part` names a level or a channel."""

    t: Floats
    mean: Floats
    eigenfunctions: Floats
    eigenvalues: Floats
    explained_variance_ratio: Floats
    scores: Floats | None
    names: Names
    part: str = ""

    def titled(self, title: str) -> str:
        """A panel's title, after the name of the part."""
        gap = " " if len(self.part + title) <= _LONGEST_TITLE else "\n"
        return f"{self.part}:{gap}{title.lower()}" if self.part else title

    def component(self, k: int) -> str:
        """Component k, counted from 0, with its share of the variance."""
        return f"Component {k + 1} ({self.explained_variance_ratio[k]:.1%})"


class Diagnosed(NamedTuple):
    """What the picture of a diagnosis shows; the members are as in `Diagnosis`."""

    score_distance: Floats
    score_limit: float
    residual_distance: Floats
    residual_limit: float
    outliers: Flags
    t: Floats | dict[Any, Floats] | tuple[Floats, ...]
    residual_variance: Floats | dict[Any, Floats]
    noise_variance: Floats | dict[Any, Floats]
    lag1_correlation: float


def scree(ax: "Axes", model: Drawn) -> None:
    """The components' shares of the variance."""
    percent = 100 * model.explained_variance_ratio[:_MAX_BARS]
    numbers = _number_components(ax, len(model.eigenvalues))
    ax.bar(numbers, percent, color="0.6", label="each")
    ax.plot(numbers, percent.cumsum(), "k.-", linewidth=1, label="cumulative")
    ax.set(title=model.titled("Variance explained"), ylabel="%", yticks=range(0, 101, 20), ylim=(0, 103))
    add_legend(ax)


def eigenvalues(ax: "Axes", values: Floats, ends: tuple[Floats, Floats], label: str) -> None:
    """The eigenvalues in their intervals."""
    numbers = _number_components(ax, len(values))
    ax.vlines(numbers, ends[0][:_MAX_BARS], ends[1][:_MAX_BARS], color="0.5")
    ax.plot(numbers, values[:_MAX_BARS], "ko", markersize=4)
    ax.set(title=f"Eigenvalues ({label})", ylim=(0, None))


def _number_components(ax: "Axes", count: int) -> NDArray[Any]:
    numbers = np.arange(1, min(count, _MAX_BARS) + 1)
    title = "component" + f" (the first {_MAX_BARS} of {count})" * (count > _MAX_BARS)
    ax.set(xlabel=title, xticks=numbers[:: 1 + len(numbers) // 10], xlim=(0.4, len(numbers) + 0.6))
    return numbers


def eigenfunctions(ax: "Axes", model: Drawn, count: int, title: str) -> None:
    """The first few, numbered."""
    x = time_axis(ax.xaxis, model.t, model.names.axis)(model.t)
    ax.axhline(0, color="0.8", linewidth=0.8)
    for k, function in enumerate(model.eigenfunctions[:count]):
        draw_line(ax, x, function, color=f"C{k}", label=str(k + 1))
    ax.set_title(title)
    add_legend(ax)


def function_in_band(ax: "Axes", model: Drawn, k: int, band: tuple[Floats, Floats]) -> None:
    """The mean, if k is 0, or eigenfunction k."""
    x = time_axis(ax.xaxis, model.t, model.names.axis)(model.t)
    colour = f"C{k - 1}" if k else "k"
    if k:
        ax.axhline(0, color="0.8", linewidth=0.8)
    draw_band(ax, x, *band, color=colour, alpha=0.25)
    draw_line(ax, x, model.eigenfunctions[k - 1] if k else model.mean, color=colour, linewidth=1)
    ax.set(title=f"Eigenfunction {k}" if k else "Mean", ylabel="" if k else literal(model.names.quantity))


def coefficient(
    ax: "Axes", t: Floats, names: Names, title: str, function: Floats, bands: dict[str, tuple[Floats, Floats]]
) -> None:
    """A term of a regression in its named bands, the widest first. An infinite stretch is left out."""
    x = time_axis(ax.xaxis, t, names.axis)(t)
    for (label, ends), alpha in zip(bands.items(), (0.2, 0.4), strict=True):
        draw_band(ax, x, *ends, color="C0", alpha=alpha, label=label)
    draw_line(ax, x, function, color="k", linewidth=1)
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.set(title=title, ylabel=literal(names.quantity))


def scores(ax: "Axes", model: Drawn, groups: Any = None) -> None:
    """The first two against each other, or a histogram if there is only one."""
    ax.set_title(model.titled("Scores"))
    if model.scores is None or len(model.eigenvalues) == 0:
        _say_none(ax)
        return
    first = model.scores[:, :2]
    is_pair = first.shape[1] == 2
    labels, codes = encode_labels(np.zeros(len(first)) if groups is None else groups, "groups", len(first))
    for code, label in enumerate(labels):
        style: dict[str, Any] = {"color": "k" if groups is None else f"C{code}", "label": short(label)}
        if is_pair:
            ax.plot(*first[codes == code].T, ".", alpha=0.6, rasterized=len(first) > _MAX_DOTS, **style)
        else:
            ax.hist(first[codes == code, 0], np.histogram_bin_edges(first, 30).tolist(), alpha=0.5, **style)
    ax.set(xlabel=model.component(0).lower(), ylabel=model.component(1).lower() if is_pair else "curves")
    ax.locator_params(axis="x", nbins=4)
    if groups is not None and len(labels) <= _MAX_GROUPS:
        add_legend(ax)
    if is_pair:
        # The squared distance of two normal scores passes this in one picture of a hundred.
        limit = 2 * np.log(100 * len(first))
        name_outliers(ax, first, first**2 @ (1 / model.eigenvalues[:2]) / limit, model.names.rows)


def _say_none(ax: "Axes") -> None:
    ax.text(0.5, 0.5, "none", ha="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def mode(ax: "Axes", model: Drawn, k: int) -> None:
    """The mean plus and minus two standard deviations of component k, or more if those would not show."""
    if k >= len(model.eigenvalues):
        ax.set_title(model.titled(f"Component {k + 1}"))
        _say_none(ax)
        return
    swing = np.sqrt(model.eigenvalues[k]) * model.eigenfunctions[k]
    wanted = max(_VISIBLE * np.ptp(model.mean) / (np.sqrt(np.mean(swing**2)) or np.inf), 2)
    decade = 10 ** np.floor(np.log10(wanted))
    factor = decade * max(step for step in (1, 2, 5) if step * decade <= wanted)
    x = time_axis(ax.xaxis, model.t, model.names.axis)(model.t)
    draw_line(ax, x, model.mean, color="k", linewidth=1, label="mean", zorder=3)
    for multiple, dashes in (factor, "-"), (-factor, "--"):
        style = {"color": f"C{k}", "linewidth": 1, "linestyle": dashes}
        draw_line(ax, x, model.mean + multiple * swing, label=f"{multiple:+g} SD", **style)
    ax.set(title=model.titled(model.component(k)), ylabel=literal(model.names.quantity))
    add_legend(ax)


def covariance(ax: "Axes", model: Drawn) -> None:
    """Draw the kept components' covariance. On a long grid, a cell shows its point of most variance."""
    root = np.sqrt(model.eigenvalues)[:, None] * model.eigenfunctions
    variance = np.einsum("kj,kj->j", root, root)
    cells = np.array_split(np.arange(len(model.t)), min(len(model.t), _MAX_CELLS))
    root = root[:, [cell[variance[cell].argmax()] for cell in cells]]
    middles = np.array([model.t[cell].mean() for cell in cells])
    grids = [time_axis(ruler, model.t, model.names.axis)(middles) for ruler in (ax.yaxis, ax.xaxis)]
    surface = root.T @ root
    limit = np.quantile(np.abs(surface), _IN_COLOUR) or np.abs(surface).max() or 1
    draw_surface(ax, grids, surface, {"cmap": DIVERGING, "vmin": -limit, "vmax": limit}, extend="both")
    ax.set_title(model.titled("Covariance"))


def curve(
    ax: "Axes", model: Drawn, points: tuple[Floats, Floats], band: tuple[Floats, Floats], level: float
) -> None:
    """One curve's values, with its prediction in a band."""
    place = time_axis(ax.xaxis, model.t, model.names.axis)
    times, values = points
    (lower,), (upper,) = band
    dots = slice(None, None, max(-(-len(values) // _MAX_DOTS), 1))
    style: dict[str, Any] = {"color": "k", "markersize": 8, "zorder": 3}
    if len(values) > _FEW_DOTS:
        style = {"color": "0.6", "markersize": 3, "zorder": 0}
    ax.plot(place(times[dots]), values[dots], ".", label="observed", **style)
    draw_band(ax, place(model.t), lower, upper, alpha=0.35, label=f"{100 * level:g}% band")
    draw_line(ax, place(model.t), (lower + upper) / 2, label="prediction")
    ax.set_ylabel(literal(model.names.quantity))
    add_legend(ax)


def distances(ax: "Axes", diagnosis: Diagnosed, rows: NDArray[Any] | None) -> None:
    """Each curve's two distances, with their limits."""
    places = np.column_stack([diagnosis.score_distance, diagnosis.residual_distance])
    for chosen, colour in (~diagnosis.outliers, "k"), (diagnosis.outliers, "C3"):
        ax.plot(*places[chosen].T, ".", color=colour, alpha=0.6, rasterized=len(places) > _MAX_DOTS)
    ax.axvline(diagnosis.score_limit, color="0.6", linestyle="--", linewidth=1)
    ax.axhline(diagnosis.residual_limit, color="0.6", linestyle="--", linewidth=1)
    title = f"Outliers: {diagnosis.outliers.sum()} of {len(places)}"
    ax.set(title=title, xlabel="score distance", ylabel="residual distance")
    name_outliers(
        ax, places, (places / [diagnosis.score_limit or 1, diagnosis.residual_limit]).max(axis=1), rows
    )


def residual_variance(ax: "Axes", diagnosis: Diagnosed, axis: Axis) -> None:
    """The residuals' variance along the grid, beside the noise that the model has."""
    residuals, noise = (
        np.concatenate(list(values.values())) if isinstance(values, dict) else values.ravel()
        for values in (diagnosis.residual_variance, diagnosis.noise_variance)
    )
    t = diagnosis.t
    if not (isinstance(t, np.ndarray) and t.ndim == 1):
        title = "pixel, one row after another" if isinstance(t, tuple) else "point, one channel after another"
        t, axis = np.arange(len(noise), dtype=float), Axis(title=title)
    x = time_axis(ax.xaxis, t, axis)(t)
    draw_line(ax, x, residuals, color="0.5", linewidth=0.8, label="residuals")
    draw_line(ax, x, noise, color="C0", linewidth=1, label="model's noise")
    ax.set(title=f"Variance (lag-1 correlation {diagnosis.lag1_correlation:.2f})", yscale="log")
    add_legend(ax)
