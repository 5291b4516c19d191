"""The adaptive fit of images."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._inputs.options import Options
from ..._linalg.decompose import principal_combinations
from ..._linalg.products import gram
from ..._model.components import Components
from ..._model.images import ImageModel, expected_products
from ..._model.imputation import Fill
from ..._model.patches import ImagePrior
from ..._splines.basis import Recipe
from ..._splines.lattice import Lattice
from ..._summaries.completed import some_rows
from ..._summaries.fill_values import warn_of_fill_value
from ..._summaries.moments import check_varies
from ..._summaries.reading import summarise_for_fit
from ..._typing import Floats, Integers, Sliceable
from ..adaptive.curve_noise import usual_factor
from ..adaptive.gaps import NO_LOOP, Loop, complete
from ..adaptive.loadings import smooth_loadings
from ..adaptive.plan import FOR_GAPS, for_filling
from ..adaptive.signal import iterate, shrunk_integrals
from ..adaptive.start import Sample
from ..rank import count_components, warn_if_none_is_clear
from .domain import Surface, layout_of
from .prior import first_prior, prior_of


def fit_pixels(
    Y: Sliceable, lattice: Lattice, weights: Floats | None, options: Options
) -> tuple[ImageModel, Floats]:
    """The model and the scores. Y has a row for each image, of its pixels inside the mask."""
    layout = layout_of(lattice)
    lattice = layout.lattice  # an equal one, which may have found its neighbours already
    summary = summarise_for_fit(Y, layout.cells.design, options.center, weights)
    warn_of_fill_value(Y, summary)
    check_varies(summary.total)
    if not summary.squares @ lattice.areas > 0:
        raise ValueError("the images vary only where weights is zero; give those pixels a positive weight")
    domain = layout.domain(summary.squares)
    observed = Sample(Y, summary, domain.space, Recipe(), options.center, domain, lattice.areas)
    sample, loop = (observed, NO_LOOP) if summary.gaps is None else _completed(observed, domain, options)

    block, found, plan = iterate(sample, options)
    loadings = smooth_loadings(block, found, plan, options)
    warn_if_none_is_clear(found.n_clear, options)
    prior = prior_of(observed, domain, block, found, loadings)
    if summary.gaps is not None and plan.is_cut and plan.n_wanted < FOR_GAPS:
        # A small n_components must not spoil the filling of these gaps.
        prior = replace(_prior_for_filling(observed, domain, sample, options), mean=prior.mean)
    noise = usual_factor(block.noise.by_curve, sample.weights) * found.noise

    values, combinations = principal_combinations(gram(loadings.root, lattice.areas))
    functions = combinations @ loadings.root
    count = count_components(values, options)
    functions[:count] *= lattice.signs(functions[:count])
    every = Components(values, functions, float(values.sum()) + loadings.beyond)
    components = every.first(count, remember=False)
    if plan.is_cut:
        scoring = shrunk_integrals(components.coefficients, components.values, lattice.areas, noise)
    else:
        scoring = _blup(every, count, noise)
    smoothing = np.zeros(len(lattice.shape))
    smoothing[list(domain.order)] = loadings.smoothing
    model = ImageModel(prior, components, scoring, noise, smoothing, summary.n_curves, *loop)
    return model, expected_products(prior, sample.values if summary.gaps is None else Y, scoring)


def _completed(observed: Sample, domain: Surface, options: Options) -> tuple[Sample, Loop]:
    def m_step(others: Sequence[Sample]) -> ImagePrior:
        return _prior_for_filling(observed, domain, others[0], options)

    def e_step(prior: ImagePrior, rows: Integers) -> list[Fill]:
        return [prior.fill(some_rows(observed.Y, rows))]

    start = first_prior(observed, domain).fill(observed.Y)
    [sample], loop = complete([observed], [start], m_step, e_step, options)
    return sample, loop


def _prior_for_filling(observed: Sample, domain: Surface, sample: Sample, options: Options) -> ImagePrior:
    filling = for_filling(options)
    block, found, plan = iterate(sample, filling)
    return prior_of(observed, domain, block, found, smooth_loadings(block, found, plan, filling))


def _blup(every: Components, count: int, noise: Floats) -> Floats:
    """The rows that give the first few best linear unbiased predictors, if these are all the components."""
    functions = every.coefficients
    deviations = np.sqrt(every.values)
    information = np.eye(len(functions)) + deviations * gram(functions, 1 / noise) * deviations[:, None]
    rows: Floats = (deviations * np.linalg.inv(information) * deviations[:, None])[:count] @ functions
    rows /= noise
    return rows
