"""Joint principal components of several channels."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._fitting.channels.fit import fit_lines
from .._inputs.arrays import check_enough_curves
from .._inputs.channels import as_scales, by_channel, channels_and_grids, split_channels
from .._inputs.names import Names
from .._inputs.options import MAX_ITER, TOL, Options
from .._inputs.times import check_period_of_default_grid
from .._inputs.weights import as_weights
from .._results.channels import MultichannelFPCA
from .._runtime.threads import threads
from .._splines.basis import Recipe


def fit_channels(
    Y: Any,
    t: Any = None,
    *,
    scale: bool | ArrayLike | Mapping[Any, float] = True,
    n_components: int | None = None,
    pve: float = 0.99,
    knots: Any = None,
    degree: int = 3,
    penalty_order: int = 2,
    period: object = None,
    smoothing: float | None = None,
    gcv_alpha: float = 1.0,
    center: bool = True,
    adaptive: bool = False,
    correlated_noise: bool = False,
    robust: bool = False,
    sample_weight: ArrayLike | None = None,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    n_threads: int | None = None,
    progress: bool = False,
) -> MultichannelFPCA:
    """Principal components that several channels share, such as electrodes, axes or joints.

    Each channel has its own grid, basis, λ and noise, and one channel gives what `fit` gives. An adaptive
    fit lays the channels end to end. Otherwise each is smoothed alone, and one eigenproblem joins them. If
    any channel is sparse, each gets the model that `fit` gives it, and their correlations are estimated.

    Parameters
    ----------
    Y : array of shape (I, K, J), or mapping of arrays of shape (I, J_k)
        Anything that `fit` reads. NaN marks gaps, which may take a whole channel of a curve.
    t : array, or mapping of arrays, optional
        The grid that the channels share, or that of each.
    scale : bool, or a factor for each channel
        What each channel's values are multiplied by before they are joined. True gives each a smoothed
        variance of 1, so that units do not matter; False leaves them as they are.
    knots, period
        As in `fit`; either may be a mapping with a value for each channel.
    n_components, pve, degree, penalty_order, smoothing, gcv_alpha, center, adaptive, correlated_noise, \
robust, sample_weight, max_iter, tol, n_threads, progress
        As in `fit`.

    Returns
    -------
    MultichannelFPCA

    Notes
    -----
    A gap, or a whole missing channel, is predicted from the curve's other channels. A dense channel beside a
    sparse one needs ``pve=1`` to be predicted as well as alone. The channels of an adaptive fit share each
    curve's level of noise, and with `correlated_noise` one correlation, which a sparse channel rules out.

    Examples
    --------
    >>> import face, numpy as np
    >>> data = face.simulate.curves(seed=0)
    >>> model = face.fit_channels({"left": data.Y, "right": 1000 * data.Y[:, ::10]}, n_components=3)
    >>> model.scores.shape, model.channels["right"].eigenfunctions.shape
    ((50, 3), (3, 300))
    """
    options = Options(
        n_components, pve, smoothing, gcv_alpha, center, max_iter, tol, adaptive, robust, correlated_noise
    )
    given = split_channels(Y)
    labels = list(given)
    times = by_channel(t, labels, "t")
    sources, grids = channels_and_grids(given, times)
    check_enough_curves(sources[0].shape[0])
    weights = as_weights(given[labels[0]], sample_weight, sources[0].shape[0])
    scales = as_scales(scale, labels)
    pairs = zip(by_channel(knots, labels, "knots"), by_channel(period, labels, "period"), strict=True)
    recipes = [Recipe(own_knots, degree, penalty_order, own_period) for own_knots, own_period in pairs]
    if t is None:
        check_period_of_default_grid(recipes[0].period)

    with threads(n_threads, progress=progress):
        fit = fit_lines(labels, sources, grids, recipes, weights, scales, options)
        names = [
            Names.of(Y if not isinstance(Y, Mapping) else given[label], grid)
            for label, grid in zip(labels, times, strict=True)
        ]
        named = dict(zip(labels, names, strict=True))
        return MultichannelFPCA(*fit, named, isinstance(Y, Mapping))
