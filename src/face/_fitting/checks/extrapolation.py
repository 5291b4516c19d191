"""Where few curves are observed, a model can only extrapolate."""

import numpy as np

from ..._model.components import Components
from ..._summaries.summary import Summary
from ..._typing import Floats, Integers

_IMPLAUSIBLE = 2  # times the variance of the observed values
_STRETCHES = 12  # of the observed times
_ENOUGH_CURVES = 6  # to tell the mean from a curve's own deviation, if each lacks some stretches
_NEARLY_ALL = 0.9


def too_much_variance(components: Components, quadrature: Floats, observed: float) -> str | None:
    """A warning's text if the components have far more than the `observed` variance of a value."""
    ratio = components.total / quadrature.sum() / observed
    if ratio <= _IMPLAUSIBLE:
        return None
    return (
        f"the eigenvalues sum to {ratio:.0f} times the variance of the observed values, so they rest on "
        "extrapolation and may be far too large; leave out the times that few curves have, or any small "
        "number of knots that was given"
    )


def observed_variance(summary: Summary, quadrature: Floats) -> float:
    """The variance of a value, as a mean over the values or over the domain, whichever is more."""
    weights = summary.column_weights()
    by_time = np.average(summary.squares / np.maximum(weights - 1, 1), weights=quadrature * (weights > 0))
    return float(max(summary.squares.sum() / weights.sum(), by_time))


def observed_share(places: Floats, owners: Integers, weights: Floats) -> float:
    """The share of the domain that a curve observes, from each value's place (0 to 1) and curve, and their weights."""
    observes = np.zeros((len(weights), _STRETCHES), bool)
    observes[owners, (places * _STRETCHES + 1e-9).clip(0, _STRETCHES - 1).astype(int)] = True
    by_stretch = weights @ observes / weights.sum()
    return float(by_stretch[by_stretch > 0].mean())


def too_few_curves(n_distinct: int, share: float) -> str | None:
    """A warning's text if so few curves, which each observe this share of the domain, cannot show their mean."""
    if n_distinct >= _ENOUGH_CURVES or share > _NEARLY_ALL:
        return None
    return (
        f"{n_distinct} distinct curves that each observe about {share:.0%} of the domain are too few to show "
        "the mean and the components, which rest largely on the prior; add curves"
    )
