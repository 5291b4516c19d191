"""Pictures of a model of images."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import check_integer
from ..._fitting.repeats import spaced
from ..._inputs.images import Coordinates
from ..._model.model import Model
from ..._splines.lattice import Lattice
from ..._typing import Floats
from .canvas import literal, new_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DIVERGING = "RdBu_r"
_SLICES = 4
_OUTSIDE = "0.75"  # a grey that neither scale has
_MARGINS = 0.25  # of a panel's height, for its title and labels
_LONGEST = 4  # times the other side; a longer map is stretched to fill its panel


def plot_maps(
    model: Model, lattice: Lattice, coordinates: Coordinates, ax: Any, n_components: int
) -> NDArray[Any]:
    """Draw maps of the mean image and of the first eigenimages, for `ImageFPCA.plot`."""
    components = model.components
    shown = slice(check_integer("n_components", n_components, 1))
    images = lattice.images(np.vstack([model.mean_values, components.loadings.T[shown]]))
    shares = components.values[shown] / components.total
    titles = ["Mean", *(f"Component {k} ({share:.1%})" for k, share in enumerate(shares, 1))]

    # Bare arrays are drawn as matrices are, and coordinates as on a map.
    dims = [literal(dim) for dim in coordinates.dims[1:]]
    is_bare = [len(t) == 1 or np.array_equal(t, np.arange(0.5, len(t)) / len(t)) for t in lattice.axes]
    grids = [np.arange(float(len(t))) if bare else t for t, bare in zip(lattice.axes, is_bare, strict=True)]
    slices = {"": images}
    if len(dims) == 3:
        used = np.flatnonzero(lattice.mask.any(axis=(0, 1)))
        slices = {f"\n{dims[2]} = {grids[2][k]:g}": images[..., k] for k in used[spaced(len(used), _SLICES)]}

    count = len(images) * len(slices)
    if ax is None:
        ax = new_grid(count, len(slices) if len(slices) > 1 else 2 if count <= 4 else 3)
        width, height = ax[0].figure.get_size_inches()
        ax[0].figure.set_size_inches(width, height * min(_MARGINS + _aspect(grids), 1))
    axes = np.ravel(ax)[:count]
    maps = [(k, where) for k in range(len(images)) for where in slices]
    for map_axes, (k, where) in zip(axes, maps, strict=False):
        draw_surface(map_axes, grids, slices[where][k], _scale(images[k], is_component=k > 0))
        map_axes.set(title=titles[k] + where, ylabel=dims[0], xlabel=dims[1])
        map_axes.yaxis.set_inverted(is_bare[0])
    return axes


def _scale(image: Floats, is_component: bool) -> dict[str, Any]:
    """The colours of all the slices of an image. They diverge from zero if that is a meaningful middle."""
    low, high = np.nanmin(image), np.nanmax(image)
    if is_component or low < 0 < high:
        return {"cmap": DIVERGING, "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def draw_surface(ax: "Axes", grids: list[Floats], image: Floats, scale: dict[str, Any], **bar: Any) -> None:
    """An image on the grids of its rows and columns, with a colour bar."""
    y, x = (_edges(t) for t in grids[:2])
    ax.set_facecolor(_OUTSIDE)
    mesh = ax.pcolormesh(x, y, image, rasterized=True, **scale)
    ax.set_box_aspect(_aspect(grids))
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), **bar)


def _aspect(grids: list[Floats]) -> float:
    """The height of a map over its width."""
    height, width = (float(np.ptp(_edges(t))) for t in grids[:2])
    return height / width if 1 / _LONGEST <= height / width <= _LONGEST else 1.0


def _edges(t: Floats) -> Floats:
    """The edges of the pixels' cells along an axis."""
    padded = np.pad(t, 1, "reflect", reflect_type="odd") if len(t) > 1 else t + np.arange(-1, 2)
    return (padded[1:] + padded[:-1]) / 2
