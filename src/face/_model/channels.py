"""The model of several channels, which are lines laid end to end.

Each channel's coefficients are divided by the deviation of its own noise. The Gram matrix and the prior's
banded precision are then block diagonal, so one band holds them and the posterior of a line serves. Only the
components join the channels.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._splines.design import EndToEnd
from .._typing import Floats
from .components import Components
from .mean import Mean
from .model import Model
from .posterior import Prior, PriorSource

# A channel's noise is taken as at least this share of its prior's σ², so that none divides by zero.
_LEAST_NOISE_RATIO = 1e-3
_STIFF = 1e12  # a precision that leaves no variance


def join(parts: Sequence[Model], prior_source: PriorSource | None = None) -> Model:
    """The model whose lines have these models, each with its part of the same components.

    By default the parts' priors have the same ξ too, and are stacked. With a joint `prior_source`, a part's
    own prior gives only its σ².
    """
    varying = [part for part in parts if not part.is_flat]
    deviations = [0.0 if part.is_flat else part.prior.noise**0.5 for part in parts]
    design = EndToEnd([part.design for part in parts], deviations)
    units = np.repeat([unit for unit in deviations if unit], [part.design.size for part in varying])
    first = varying[0]
    components = Components.side_by_side([part.components for part in varying]).scaled(1 / units, 1.0)
    return replace(
        first,
        design=design,
        weights=np.concatenate([part.scale**2 * part.weights for part in parts]),
        mean=Mean(np.zeros(design.size), np.concatenate([part.mean_values for part in parts])),
        components=components,
        noise_variance=1 / first.inflation,
        prior_source=prior_source or partial(_stacked_priors, varying),
        n_iter=max(part.n_iter for part in parts),
        converged=all(part.converged for part in parts),
        score_map=_score_map(varying, components, design.gram_band, units),
        parts=tuple(parts),
        scale=1.0,
    )


def _score_map(parts: Sequence[Model], components: Components, gram: Floats, units: Floats) -> Floats:
    """The parts' own maps; or the BLUP under the noise that each reports, which may not be its prior's."""
    if maps := [part.score_map for part in parts if part.score_map is not None]:
        return np.vstack(maps) * units[:, None]
    ratios = [max(part.effective_noise / part.prior.noise, _LEAST_NOISE_RATIO) for part in parts]
    spreads = np.repeat(np.sqrt(ratios), [part.design.size for part in parts])
    return np.asarray(components.scaled(1 / spreads, 1.0).blup_map(gram, 1.0) / spreads[:, None])


def _stacked_priors(parts: Sequence[Model]) -> Prior:
    priors = [part.prior for part in parts]
    return joint_prior(
        np.vstack([prior.loadings / prior.noise**0.5 for prior in priors]), priors, parts[0].design.width
    )


def joint_prior(loadings: Floats, priors: Sequence[Prior], width: int) -> Prior:
    """The prior that has these joint loadings, and beside them the banded part of each line's prior."""
    by_curve = any(prior.noise_by_curve for prior in priors)
    if all(prior.precision is None for prior in priors):
        return Prior(loadings, 1.0, noise_by_curve=by_curve)
    bands, remainders = [], []
    for prior in priors:
        size = len(prior.loadings)
        bands.append(
            np.tile(_STIFF * np.eye(1, width), (size, 1)) if prior.precision is None else prior.precision
        )
        remainders.append(np.zeros(size) if prior.remainder is None else prior.remainder)
    return Prior(loadings, 1.0, np.vstack(bands), np.concatenate(remainders), by_curve)
