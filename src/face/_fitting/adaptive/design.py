"""What an adaptive fit summarises: the curves on their own knots, weighted by the precision of each point."""

from dataclasses import replace

import numpy as np

from ..._errors import check_integer
from ..._inputs.options import Options
from ..._model.model import Model
from ..._splines.basis import Recipe
from ..._splines.space import Space, get_space, space_on
from ..._summaries.loadings import loadings_and_roughness
from ..._summaries.moments import Moments
from ..._summaries.reading import summarise
from ..._summaries.summary import Summary
from ..._typing import Flags, Floats, Sliceable
from ..estimate import estimate
from ..repeats import distinct_curves
from .components import find_signal
from .knots import basis_at, first_places, refine
from .noise import estimate_noise

_MOST_SCORES = 12  # the mean's among them
_ROUNDS = 3  # finer knots may show components that the first ones hid, and those may need more
_NEW = 0.02  # a round is repeated if more than this share of a component's scores was not among the last
_LEAST_SHARE = 0.6  # a step in the loadings is divided by the observed share, but longer ones could diverge
_FILLS = 3  # reads for loadings with gaps; each leaves about the missing share of the error


def first_space(grid: Floats, recipe: Recipe) -> Space:
    """The space of the first pass."""
    if recipe.knots is not None or len(grid) <= check_integer("degree", recipe.degree, 0) + 1:
        return get_space(grid, recipe)
    rising = np.sort(grid)
    return space_on(
        grid,
        basis_at(rising, first_places(len(grid)), recipe),
        check_integer("penalty_order", recipe.penalty_order, 0),
    )


def estimate_adaptively(
    space: Space, recipe: Recipe, curves: Sliceable, summary: Summary, options: Options, progress: bool
) -> tuple[Model, Moments, Summary]:
    """`estimate`, on a space that is adapted to the curves. `summary` is on `first_space`."""
    grid = space.design.t
    rising = slice(None, None, 1 if grid[0] < grid[-1] else -1)
    places = first_places(len(grid))
    model, moments, summary = estimate(space, summary, options, progress)
    weights = summary.present_weights()
    moments, size = _with_effective_size(moments, summary, options.center)
    scores = _leading_scores(model, moments, summary, size, options)[0]

    for n_round in range(_ROUNDS if len(grid) > 2 else 0):  # a second difference takes three points
        loadings, noise = _loadings_and_noise(curves, summary, weights, scores, size, progress)
        level = float(np.mean(noise))
        precision = None if isinstance(noise, float) else level / noise
        finer = places
        # Until the points are weighted, gaps turn what the scores miss into false detail in the loadings.
        premature = n_round == 0 and summary.gaps is not None and precision is not None
        if recipe.knots is None and not premature:
            seen = moments.space.design.point_weights > 0
            shares = summary.column_weights() / weights.sum()
            # With unequal weights a loading's noise is larger than a value's, by their total over `size`.
            sharpness = seen * shares / noise * (size / weights.sum())
            finer = refine(
                grid[rising], first_places(len(grid)), recipe.degree, loadings[:, rising], sharpness[rising]
            )
        model = replace(model, noise_variance=level)
        if precision is None and summary.design.precision is None and np.array_equal(finer, places):
            break

        places = finer
        basis = space.design.basis if recipe.knots is not None else basis_at(grid[rising], places, recipe)
        space = space_on(grid, basis, recipe.penalty_order, precision)
        summary = summarise(curves, space.design, summary.shift, progress, weights=summary.weights)
        model, moments, summary = estimate(
            space, summary.centred() if options.center else summary, options, progress, level
        )
        moments, size = _with_effective_size(moments, summary, options.center)
        earlier = scores
        scores, n_clear = _leading_scores(model, moments, summary, size, options)
        known = ((earlier.T * weights) @ scores[:, : n_clear + 1]) ** 2
        if known.sum(axis=0).min() > 1 - _NEW and not premature:
            break
    return model, moments, summary


def _with_effective_size(moments: Moments, summary: Summary, center: bool) -> tuple[Moments, float]:
    """The moments, worth as many curves as their weights are (Kish's rule)."""
    weights = distinct_curves(summary.projections, summary.counts(), summary.present_weights())[1]
    size = float(weights.sum() ** 2 / (weights @ weights))
    dof = max(size - center, 1)
    return replace(moments, dof=dof, correction=(dof + center) / dof), size


def _leading_scores(
    model: Model, moments: Moments, summary: Summary, size: float, options: Options
) -> tuple[Floats, int]:
    """A constant and the leading scores, orthonormal under the weights; and how many of them are clear."""
    most = int(np.clip(size // 2, 1, _MOST_SCORES)) - 1
    noise = (
        model.noise_variance
        if moments.space.spare_points > 0 or summary.design.precision is not None
        else 0.0
    )
    signal = find_signal(
        moments, noise, Options(n_components=max(most, 1), smoothing=0, center=options.center)
    )
    # The pass takes four at a time. Spare ones are not wasted: structure that the knots hide shows in any.
    count = min(signal.n_clear // 4 * 4 + 3, most)
    # They are in order of size under the quadrature: what PCA would find first is never taken for noise.
    rows = signal.root[: max(count, signal.n_clear)].T
    axes = np.linalg.lstsq(rows.T @ rows, rows.T, rcond=None)[0].T
    filled = summary.projections if model.known_prior is None else model.prior.filled(summary)
    raw = np.column_stack([np.ones(len(filled)), filled @ (moments.space.transform @ axes[:, :count])])
    root = np.sqrt(summary.present_weights())[:, None]
    triangle = np.linalg.qr(raw * root)[1]
    independent = np.abs(triangle.diagonal()) > 1e-9 * np.linalg.norm(raw * root, axis=0)
    independent &= np.cumprod(independent) > 0
    kept = int(independent.sum())
    return raw[:, :kept] @ np.linalg.inv(triangle[:kept, :kept]), min(signal.n_clear, kept - 1)


def _loadings_and_noise(
    curves: Sliceable, summary: Summary, weights: Floats, scores: Floats, size: float, progress: bool
) -> tuple[Floats, Floats | float]:
    """The unsmoothed loadings of the scores, and the noise that the clear ones among them leave."""
    total = float(weights.sum())
    signal = float(summary.squares.mean()) / total
    scale = size / total  # from weights to numbers of curves

    def read(guess: Floats | None) -> tuple[Floats, Floats, Floats]:
        loadings, roughness, lost = loadings_and_roughness(
            curves, summary.shift, weights, scores, guess, progress
        )
        return loadings, roughness * scale, (total - lost) * scale

    if summary.gaps is None:
        loadings, roughness, n_curves = read(None)
    else:
        loadings = np.zeros((scores.shape[1], len(summary.shift)))
        steps = 1 / np.maximum(summary.column_weights() / total, _LEAST_SHARE)
        for _ in range(_FILLS):
            loadings = loadings + steps * read(loadings)[0]

    def noise_without(taken: Flags) -> Floats | float:
        if summary.gaps is not None:
            return estimate_noise(*read(loadings * taken[:, None])[1:], loadings[taken], signal)
        explained = np.pad((np.diff(loadings[taken], 2) ** 2).sum(axis=0), 1) * scale
        return estimate_noise(np.maximum(roughness - explained, 0), n_curves, loadings[taken], signal)

    # Scores that were picked out of noise take more than their share of it, so they are left in.
    noise = noise_without(np.ones(len(loadings), bool))
    clear = (loadings**2 / noise).sum(axis=1) * scale > (np.sqrt(size) + np.sqrt(len(summary.shift))) ** 2
    clear[0] = True
    return loadings, noise if clear.all() else noise_without(clear)
