"""The adaptive fit on any domain: complete the curves, find their signal, and make a model of it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..._errors import Doubt
from ..._inputs.options import Options
from ..._kernels.rows import overlaps
from ..._kernels.sums import add_all
from ..._linalg.decompose import principal_combinations
from ..._linalg.products import combine, gram
from ..._model.channels import join
from ..._model.components import Components
from ..._model.mean import Mean
from ..._model.model import Model
from ..._model.posterior import Prior
from ..._splines.design import Design, end_to_end
from ..._typing import Floats
from ..checks import observed_variance, too_few_curves, too_much_variance
from ..finish import Estimated, Scorer, from_complete, from_summaries, from_values
from ..rank import count_on_grid, signs_from_largest, warn_if_none_is_clear
from .demand import Demand
from .filling import Loop, complete
from .hidden import true_roots
from .noise import correlated_components
from .sample import Sample
from .signal import Signal, find_signal


class Functions(Protocol):
    """How a model holds the signal on one line, or on a lattice: as splines, or as pixels.

    Attributes
    ----------
    design
        It has the precision of the noise.
    noise, level
        The mean over the points of the noise's variance, and of its effective variance.
    smoothing
        The median of the loadings' λ.
    interpolates
        Whether the functions can take any values at the points.
    """

    @property
    def design(self) -> Design: ...
    @property
    def noise(self) -> float: ...
    @property
    def level(self) -> float: ...
    @property
    def smoothing(self) -> float | Floats: ...
    @property
    def interpolates(self) -> bool: ...

    def coefficients(self, rows: Floats) -> Floats:
        """The coefficients of the functions that are nearest to these rows of values."""

    def signs(self, coefficients: Floats) -> Floats:
        """A column of the signs of each function's first large swing."""

    def mean(self) -> Mean:
        """The signal's mean."""

    def prior(self, loadings: Floats) -> Prior:
        """The prior of curves whose components have these loadings."""

    def score_map(self, rows: Floats) -> Floats:
        """The `Model.score_map` under which a curve's scores are its products with these rows."""


class Held(NamedTuple):
    """A signal, with the functions that hold it on each line of its domain.

    Attributes
    ----------
    scales
        For each line, the factor by which its values count in the inner product.
    """

    sample: Sample
    signal: Signal
    lines: Sequence[Functions]
    scales: Sequence[float] = (1.0,)

    @property
    def quadrature(self) -> Floats:
        """The weight of each point in the inner product."""
        weights = self.sample.quadrature
        return weights if len(self.lines) == 1 else weights * self._by_point(np.square(self.scales))

    def components(self, root: Floats) -> Components:
        """The principal components of the covariance root'root. Their total includes any not followed."""
        pieces = [
            line.coefficients(rows) for line, rows in zip(self.lines, self._on_lines(root), strict=True)
        ]
        coefficients = end_to_end(pieces)
        values = root if all(line.interpolates for line in self.lines) else self.expand(coefficients)
        variances, combinations = principal_combinations(gram(values, self.quadrature))
        coefficients = combine(combinations, coefficients)
        sizes = partial(self._sizes_on_lines, combinations, values)
        coefficients *= signs_from_largest(
            self._by_line(coefficients), [line.signs for line in self.lines], sizes
        )
        return Components(variances, coefficients, add_all(variances) + self.signal.integral_beyond)

    def expand(self, coefficients: Floats) -> Floats:
        """The values at all the points of the functions that have these coefficients."""
        pieces = zip(self.lines, self._by_line(coefficients), strict=True)
        return end_to_end([line.design.expand(piece) for line, piece in pieces])

    def priors(self, components: Components) -> list[Prior]:
        """The prior of each line. They have the same ξ."""
        pieces = zip(self.lines, self._by_line(components.loadings.T), strict=True)
        return [line.prior(piece.T) for line, piece in pieces]

    def keep(self, components: Components, options: Options) -> Components:
        """The components that the options ask for. Unless the fit is cut, they remember the others."""
        quadrature, beyond = self.quadrature, self.signal.beyond
        spacings: Floats | float = 1.0
        if len(self.lines) > 1:  # a line's sum over its points has the weight of its integral
            spacings = self._by_point(
                [line.sum() / np.count_nonzero(line) for line in self._on_lines(quadrature)]
            )
        functions = partial(self.expand, components.coefficients)
        count = count_on_grid(components.values, functions, quadrature, options, beyond, spacings)
        return components.first(count, remember=beyond is None)

    def score_maps(self, components: Components) -> Sequence[Floats | None]:
        """For each line, its part of a map to scores that are integrals; None where the BLUP serves.

        A fit is cut if more components stand above the noise than it followed. Those would leak into the BLUP
        wherever the noise is uneven, but they cannot leak into integrals. The integrals are shrunk for noise.
        """
        lines = self.lines
        if self.signal.beyond is None or (len(lines) == 1 and lines[0].design.precision is None):
            return [None] * len(lines)
        precision = end_to_end([line.design.point_weights / line.level for line in lines])
        rows = self.expand(components.coefficients)
        rows *= self.quadrature
        noise = overlaps(rows, rows, 1 / np.where(precision > 0, precision, np.inf))[0]
        rows *= (components.values / (components.values + noise))[:, None]
        return [line.score_map(piece) for line, piece in zip(lines, self._on_lines(rows), strict=True)]

    def model(
        self,
        components: Components,
        priors: Sequence[Prior],
        loop: Loop = Loop(),  # noqa: B008
        score_maps: Sequence[Floats | None] | None = None,
    ) -> Model:
        """The model that has these components, and these priors and maps on its lines."""
        parts = [
            Model(
                line.design,
                weights,
                line.mean(),
                components if len(self.lines) == 1 else components.mapped(partial(self._on_line, k)),
                line.noise,
                line.smoothing,
                self.sample.summary.n_curves,
                priors[k],
                *loop,
                score_map=None if score_maps is None else score_maps[k],
                noise_correlations=self.signal.noise.correlation.values,
                scale=self.scales[k],
            )
            for k, (line, weights) in enumerate(
                zip(self.lines, self._on_lines(self.sample.quadrature), strict=True)
            )
        ]
        return parts[0] if len(parts) == 1 else join(parts)

    def _on_lines(self, values: Floats) -> list[Floats]:
        """Values at all the points, cut into those of each line."""
        return self._cut(values, [line.design.n_points for line in self.lines])

    def _by_line(self, coefficients: Floats) -> list[Floats]:
        """Coefficients of all the lines, cut into those of each."""
        return self._cut(coefficients, [line.design.size for line in self.lines])

    def _on_line(self, k: int, coefficients: Floats) -> Floats:
        start = sum(line.design.size for line in self.lines[:k])
        return coefficients[:, start : start + self.lines[k].design.size].copy()

    def _by_point(self, by_line: Sequence[float] | Floats) -> Floats:
        return np.repeat(by_line, [line.design.n_points for line in self.lines])

    def _sizes_on_lines(self, combinations: Floats, values: Floats) -> list[Floats]:
        squares = (combinations @ values) ** 2 * self.quadrature
        return [piece.sum(axis=1) for piece in self._on_lines(squares)]

    @staticmethod
    def _cut(array: Floats, lengths: list[int]) -> list[Floats]:
        if len(lengths) == 1:
            return [array]
        return [np.ascontiguousarray(piece) for piece in np.split(array, np.cumsum(lengths)[:-1], axis=-1)]


class Adapted(NamedTuple):
    """An adaptive fit before any components are left out.

    Attributes
    ----------
    observed, held
        The curves with their gaps; and the signal of the completed curves.
    components, priors, loop
        All that were followed; the prior of each line; and the loop that filled any gaps.
    hides_much
        Whether gaps line up, or hide much of a component.
    """

    observed: Sample
    held: Held
    components: Components
    priors: Sequence[Prior]
    loop: Loop = Loop()
    hides_much: bool = False

    @property
    def followed(self) -> float:
        """The share of the noise that a loading follows."""
        dof = self.held.signal.loadings.dof
        return add_all(dof) / len(dof) / len(self.observed.quadrature)

    def estimated(self, options: Options) -> Estimated:
        """The model of the components that the options ask for."""
        held = self.held
        warn_if_none_is_clear(held.signal.n_clear, options)
        kept = held.keep(self.components, options)
        model = held.model(kept, self.priors, self.loop, held.score_maps(kept))
        check = partial(self.doubt, len(kept.values), options)
        return Estimated(
            model, self._scorer(model), self.observed.summary.counted_weights(), self.followed, check
        )

    def doubt(self, n_kept: int, options: Options, _: Floats | None = None) -> Doubt | None:
        """A doubt if the variance is extrapolated, or if correlated noise makes the components."""
        held, summary = self.held, self.observed.summary
        if not summary.has_few_gaps():
            observed = observed_variance(summary, held.quadrature)
            doubt = too_much_variance(self.components, held.quadrature, observed)
            if summary.is_mostly_missing():
                share = float(np.mean(summary.column_weights()) / summary.total_weight)
                doubt = doubt or too_few_curves(len(held.sample.distinct.weights), share)
            if doubt:
                return doubt
        if options.correlated_noise or not held.sample.domain.has_lags:
            return None
        return correlated_components(held.signal.raw, held.sample, held.signal.sums, n_kept)

    def _scorer(self, model: Model) -> Scorer:
        observed = self.observed
        summary = observed.summary
        is_on_first_splines = model.design is summary.design
        # Complete curves that are hardly longer than their projections are as quickly read again.
        is_short = summary.gaps is None and summary.design.n_points < 2 * summary.design.size
        if is_on_first_splines and summary.has_few_gaps() and not is_short:
            return partial(from_summaries, [summary], self.held.sample.moments)
        if summary.gaps is not None:
            return partial(from_values, observed.Y, summary=summary if is_on_first_splines else None)
        return partial(from_complete, observed.Y)


def adapt(
    observed: Sample,
    hold: Callable[[Sample, Signal], Held],
    options: Options,
    n_wanted: int = 0,
    start: Floats | None = None,
) -> Adapted:
    """Fit the curves, with or without gaps, and follow at least `n_wanted` components.

    The layout says how its models `hold` a signal, and may give the gaps their first values.
    """
    demand = Demand.of(observed, options, n_wanted)
    if observed.summary.gaps is None:
        held = hold(observed, find_signal(observed, options, demand))
        components = held.components(held.signal.root)
        return Adapted(observed, held, components, held.priors(components))

    sample, hidden, loop, signal = complete(observed, options, demand, start)
    held = hold(sample, signal or find_signal(sample, options, demand))
    root, for_prior = true_roots(held.signal, sample, hidden)
    components = held.components(root)
    priors = held.priors(components if for_prior is None else held.components(for_prior))
    return Adapted(observed, held, components, priors, loop, for_prior is not None)
