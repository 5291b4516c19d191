"""The adaptive fit of images."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._inputs.options import Options
from ..._kernels.eigen import predictor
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
from ..adaptive.demand import FOR_GAPS
from ..adaptive.gaps import NO_LOOP, Loop, complete, for_filling
from ..adaptive.sample import Sample
from ..adaptive.scoring import integral_rows
from ..adaptive.signal import find_signal
from ..rank import count_on_grid, warn_if_none_is_clear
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

    signal = find_signal(sample, options)
    warn_if_none_is_clear(signal.n_clear, options)
    prior = prior_of(observed, domain, sample, signal)
    if summary.gaps is not None and signal.beyond is not None and len(signal.root) < FOR_GAPS:
        # A small n_components must not spoil the filling of these gaps.
        prior = replace(_prior_for_filling(observed, domain, sample, options), mean=prior.mean)
    noise = signal.noise.by_point

    values, combinations = principal_combinations(gram(signal.root, lattice.areas))
    functions = combinations @ signal.root
    count = count_on_grid(values, lambda: functions, lattice.areas, options, signal.beyond)
    functions[:count] *= lattice.signs(functions[:count])
    every = Components(values, functions, float(values.sum()) + signal.integral_beyond)
    components = every.first(count, remember=False)
    if signal.beyond is None:
        scoring = predictor(values, gram(functions, 1 / noise))[:count] @ functions / noise
    else:
        scoring = integral_rows(values[:count], functions[:count], 1 / noise, lattice.areas)
    smoothing = np.zeros(len(lattice.shape))
    smoothing[list(domain.order)] = signal.smoothing
    model = ImageModel(prior, components, scoring, noise, smoothing, summary.n_curves, *loop)
    return model, expected_products(prior, Y, scoring)


def _completed(observed: Sample, domain: Surface, options: Options) -> tuple[Sample, Loop]:
    def m_step(others: Sequence[Sample]) -> ImagePrior:
        return _prior_for_filling(observed, domain, others[0], options)

    def e_step(prior: ImagePrior, rows: Integers) -> list[Fill]:
        return [prior.fill(some_rows(observed.Y, rows))]

    start = first_prior(observed, domain).fill(observed.Y)
    [sample], loop = complete([observed], [start], m_step, e_step, options)
    return sample, loop


def _prior_for_filling(observed: Sample, domain: Surface, sample: Sample, options: Options) -> ImagePrior:
    return prior_of(observed, domain, sample, find_signal(sample, for_filling(options)))
