"""Pictures of a result, with Matplotlib."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import check_integer, import_extra
from .._inputs.arrays import as_floats
from .._typing import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .fpca import FPCA

_BUCKETS = 1500  # more than a panel has pixels
_MAX_DOTS = 5000
_MAX_BARS = 30
_PANEL = 3.8, 3.0  # inches


def _new_axes(rows: int, columns: int, width: float = _PANEL[0]) -> NDArray[Any]:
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


def plot_model(model: "FPCA", ax: Any, n_components: int) -> NDArray[Any]:
    """See `FPCA.plot`."""
    shown = min(check_integer("n_components", n_components, 1), model.n_components)
    if ax is None:
        grid = _new_axes(1 + -(-shown // 3), 3).ravel()
        for unused in grid[3 + shown :]:
            unused.remove()
        ax = grid[: 3 + shown]
    axes = np.ravel(ax)
    for axis, panel in zip(axes, [_scree, _eigenfunctions, _scores], strict=False):
        panel(axis, model, shown)
    for k, axis in enumerate(axes[3 : 3 + shown]):
        _mode(axis, model, k)
    return axes


def plot_levels(levels: dict[str, "FPCA"], ax: Any, n_components: int) -> NDArray[Any]:
    """See `MultilevelFPCA.plot`."""
    axes = _new_axes(len(levels), 4) if ax is None else np.asarray(ax)
    if axes.ndim == 0 or len(axes) != len(levels):
        raise ValueError(f"ax must have {len(levels)} rows, one for each level, but has shape {axes.shape}")
    for row, (name, level) in zip(axes, levels.items(), strict=True):
        for axis in plot_model(level, row, n_components):
            axis.set_title(f"{name.capitalize()}: {axis.get_title().lower()}")
    return axes


def _scree(ax: "Axes", model: "FPCA", _: int) -> None:
    percent = 100 * model.explained_variance_ratio[:_MAX_BARS]
    numbers = np.arange(1, len(percent) + 1)
    ax.bar(numbers, percent, color="0.6")
    ax.plot(numbers, percent.cumsum(), "k.-", linewidth=1, label="cumulative")
    ax.set(title="Variance explained", xlabel="component", ylabel="%", ylim=(0, 105))
    ax.set_xticks(numbers[:: 1 + len(numbers) // 10])
    ax.legend(frameon=False, loc="center right")


def _eigenfunctions(ax: "Axes", model: "FPCA", shown: int) -> None:
    ax.axhline(0, color="0.8", linewidth=0.8)
    for k in range(shown):
        ax.plot(*_thinned(model.t, model.eigenfunctions[k]), color=f"C{k}", label=str(k + 1))
    ax.set(title="Eigenfunctions", xlabel="t")
    if shown:
        ax.legend(ncols=min(shown, 3), fontsize="small")


def _scores(ax: "Axes", model: "FPCA", _: int) -> None:
    ax.set_title("Scores")
    if model.scores is None or model.n_components == 0:
        ax.text(0.5, 0.5, "none", ha="center", transform=ax.transAxes)
    elif model.n_components == 1:
        ax.hist(model.scores[:, 0], bins=30, color="0.6")
        ax.set(xlabel="component 1", ylabel="curves")
    else:
        ax.plot(*model.scores[:, :2].T, "k.", markersize=4, alpha=0.5, rasterized=model.n_curves > _MAX_DOTS)
        ax.set(xlabel="component 1", ylabel="component 2")


def _mode(ax: "Axes", model: "FPCA", k: int) -> None:
    swing = 2 * np.sqrt(model.eigenvalues[k]) * model.eigenfunctions[k]
    ax.plot(*_thinned(model.t, model.mean), color="k", linewidth=1, label="mean")
    ax.plot(*_thinned(model.t, model.mean + swing), color=f"C{k}", label="+2 SD")
    ax.plot(*_thinned(model.t, model.mean - swing), color=f"C{k}", linestyle="--", label="-2 SD")
    ax.set(title=f"Component {k + 1} ({model.explained_variance_ratio[k]:.1%})", xlabel="t")
    ax.legend(fontsize="small")


def plot_curve(model: "FPCA", y: ArrayLike, ax: "Axes | None", level: float) -> "Axes":
    """See `FPCA.plot_curve`."""
    curve = np.squeeze(as_floats(y, "y"))
    if curve.shape != model.t.shape:
        raise ValueError(f"y must be one curve of {len(model.t)} points, but has shape {curve.shape}")
    (lower,), (upper,) = model.bands(curve, level)
    axis: Axes = _new_axes(1, 1, 2 * _PANEL[0])[0, 0] if ax is None else ax
    dots, band = (slice(None, None, -(-len(curve) // most)) for most in (_MAX_DOTS, 2 * _BUCKETS))
    axis.plot(model.t[dots], curve[dots], ".", color="0.7", markersize=2, zorder=0, label="observed")
    axis.fill_between(model.t[band], lower[band], upper[band], alpha=0.35, label=f"{100 * level:g}% band")
    axis.plot(*_thinned(model.t, (lower + upper) / 2), label="prediction")
    axis.set_xlabel("t")
    axis.legend(fontsize="small", loc="upper right")
    return axis
