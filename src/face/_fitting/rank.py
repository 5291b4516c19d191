"""How many components there are, and how many to keep.

A component is real if noise alone would not give one as large. The top of the noise's spectrum has two forms,
since there are two uses. A yes or no needs `noise_limits`, which allows for chance and for uneven noise. An
estimate that shrinks to nothing at the edge, as `spiked_model` does, needs the `bulk_edge` itself.

Of the real components, the user's `n_components` or `pve` says how many to keep.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from .._errors import warn
from .._inputs.options import Options
from .._kernels import edge, variances
from .._kernels.rows import overlaps
from .._model.components import Components
from .._splines.quadrature import EVEN_GRID
from .._typing import Floats

Ratio = TypeVar("Ratio", float, Floats)

REFITTED = 1.2  # times the limit; a span that was fitted to the same curves holds more of their noise
_MARGIN = 1.3  # in the scale of Tracy and Widom's law; white noise passes it once in 200 data sets
_FAINT = 0.01  # of the noise's variance; that of a component which is asked for but does not stand out


def bulk_edge(ratio: Ratio) -> Ratio:
    """Where the eigenvalues of unit white noise end, if the dimension is `ratio` times the number of curves.

    This is the Marchenko-Pastur edge.
    """
    end: Ratio = (1 + ratio**0.5) ** 2
    return end


def noise_limits(by_curve: Floats, by_point: Floats, count: int, repeats: float = 1.0) -> Floats:
    """What noise of the variances a_i b_j seldom gives as its top eigenvalue, after 0, 1, ... components.

    Each a stands for `repeats` curves.
    """
    return edge.noise_limits(by_curve, by_point, count, _MARGIN, repeats)


def spiked_model(values: Floats, ratio: Floats | float) -> tuple[Floats, Floats]:
    """The true excess variance behind sample eigenvalues over white noise, and the squared cosine.

    `ratio` is the dimension over the number of curves. Both fade at the Marchenko-Pastur edge, so no
    component enters abruptly. From Paul (2007), Statistica Sinica 17, 1617-1642.
    """
    middle = (values - 1 - ratio) / 2
    excess = middle + np.sqrt(np.maximum(middle**2 - ratio, 0))
    return excess, np.maximum(1 - ratio / excess**2, 0) / (1 + ratio / excess)


def without_noise(values: Floats, ratios: Floats) -> Floats:
    """Sample variances over the noise's, less what noise adds to them; slight if they are below its edge."""
    return variances.without_noise(values, ratios, _FAINT)


def true_scales(smooth: Floats, raw: Floats, precision: Floats, noise: float, ratios: Floats) -> Floats:
    """The factors that give smooth loadings the variances that their components would have without noise.

    Along a smooth loading the curves vary as in a spiked model, whose dimension is the smoother's degrees of
    freedom. `ratios` are those over the number of curves, and `noise` is the variance at unit precision.
    """
    return variances.true_scales(smooth, raw, precision, noise, ratios, _FAINT)


def count_for_share(values: Floats, share: float, beyond: float = 0.0) -> int:
    """The fewest of the falling variances that make up this share of their sum and `beyond`.

    It is one more than there are if they do not, and for a share of 1, which rounding must not cut short.
    """
    if share == 1 or not len(values):
        return len(values) + 1
    explained = values.cumsum()
    return int(explained.searchsorted(share * (explained[-1] + beyond))) + 1


def count_components(values: Floats, options: Options, beyond: float = 0.0) -> int:
    """How many to keep, given the positive eigenvalues and the sum of any that lie `beyond` those."""
    rank = len(values)
    if options.n_components is None:
        return min(count_for_share(values, options.pve, beyond), rank)
    if options.n_components > rank:
        warn(
            "rank_exceeded",
            f"n_components = {options.n_components} exceeds the rank of the covariance; keeping {rank}",
        )
    return min(int(options.n_components), rank)


def count_on_grid(
    values: Floats,
    functions: Callable[[], Floats],
    quadrature: Floats,
    options: Options,
    beyond: Floats | None = None,
    spacings: Floats | float = 1.0,
) -> int:
    """How many of these eigenfunctions an adaptive fit keeps.

    They must explain the share `pve` as an integral, and also as a sum over the points. Otherwise a component
    that is large where the grid is dense would be lost. `beyond` has any further variance in both measures.
    In the sum, the points have the weights `spacings`.
    """
    left = (0.0, 0.0) if beyond is None else beyond
    count = count_components(values, options, left[0])
    if options.n_components is not None:
        return count
    relative = quadrature / spacings
    if relative.max() - relative.min() < EVEN_GRID * relative[0]:
        return count
    on_grid = functions()
    by_points = values * overlaps(on_grid, on_grid, np.sign(quadrature) * spacings)[0]
    return max(count, count_components(by_points, options, left[1]))


def signs_from_largest(
    coefficients: Sequence[Floats],
    signs: Sequence[Callable[[Floats], Floats]],
    sizes: Callable[[], Sequence[Floats]],
) -> Floats:
    """A column of the components' signs, each set by the line that has most of it, in any order.

    Each line has its part of the `coefficients`, its rule for `signs`, and among the `sizes` those of its
    parts.
    """
    if len(coefficients) == 1:
        return signs[0](coefficients[0])
    largest = np.argmax(sizes(), axis=0)
    column = np.ones((len(largest), 1))
    for k in np.unique(largest):
        column[largest == k] = signs[k](coefficients[k][largest == k])
    return column


def warn_if_none_is_clear(n_clear: int, options: Options) -> None:
    """Warn if no component stands above the noise. An adaptive fit keeps one in any case."""
    if not n_clear and options.n_components is None:
        warn("no_signal", "no component stands above the noise, so the one that is kept may mean nothing")


def keep(components: Components, options: Options) -> Components:
    """The leading components of a plain fit, as many as the options ask for."""
    return components.first(count_components(components.values, options), remember=False)
