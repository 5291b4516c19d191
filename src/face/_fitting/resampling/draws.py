"""The resamples. Each changes the fit's covariance by as much as its weights change that of the rows."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._errors import warn
from ..._inputs.groups import Groups
from ..._model.replicates import Replicates
from ..._runtime.progress import with_progress
from ..._runtime.tasks import in_parallel
from ..._splines.space import Space
from ..._summaries.blocks import batches
from ..._summaries.summary import Summary
from ..._typing import Floats, Integers
from ..finish import Fit
from .influence import Influence, find_influence

_AT_ONCE = 20  # resamples that share a seed and a task, so that no result depends on the threads
_NEAR = 12  # further axes that join the eigenproblem; the others only tilt its vectors
_DISTINCT = 2.72  # standard errors; the gap between two equal eigenvalues exceeds this once in 40 times


class Units(NamedTuple):
    """What is drawn: `size` units, with these `chances`. A draw gives each row of its unit its weight."""

    codes: Integers
    chances: Floats
    size: int
    weights: Floats

    @classmethod
    def of(cls, weights: Floats, groups: Groups | None) -> "Units":
        """Groups, or else curves. Whole weights of curves count as repeated rows."""
        if groups is None and not (weights % 1).any():
            return cls(
                np.arange(len(weights)), weights / weights.sum(), int(weights.sum()), np.ones(len(weights))
            )
        groups = groups or Groups(np.arange(len(weights)), len(weights))
        present = groups.sizes(weights) > 0
        if present.sum() < 2:
            raise ValueError(
                "groups has only one group with any weight and data, so there is nothing to resample"
            )
        return cls(groups.codes, present / present.sum(), int(present.sum()), weights)

    def draw(self, n_resamples: int, rng: np.random.Generator) -> Floats:
        """For each resample, each row's share of the weight."""
        drawn = rng.multinomial(self.size, self.chances, n_resamples)[:, self.codes] * self.weights
        return np.asarray(drawn / drawn.sum(axis=1, keepdims=True))


class _Draws(NamedTuple):
    """Some resamples.

    Attributes
    ----------
    functions, values
        The terms by which the mean and each eigenfunction change; and the eigenvalues.
    coupling
        Each component's covariance with the next.
    """

    functions: Floats
    values: Floats
    coupling: Floats


def resample(
    fit: Fit,
    space: Space,
    summary: Summary,
    groups: Groups | None,
    n_means: int,
    n_resamples: int,
    rng: np.random.Generator,
) -> Replicates:
    """The bootstrap of a fit whose first read left this summary."""
    weights = summary.present_weights()
    units = Units.of(weights, groups)
    shares = weights / weights.sum()
    influence = find_influence(fit, space, summary, min(units.size, weights.sum()), n_means)
    count = len(fit.model.eigenfunctions)

    def of_batch(size: int, seed: int) -> _Draws:
        return _reweighted(influence, units.draw(size, np.random.default_rng(seed)) - shares, count, n_means)

    sizes = [batch.stop - batch.start for batch in batches(n_resamples, _AT_ONCE)]
    seeds = rng.integers(2**63, size=len(sizes), dtype=np.int64).tolist()
    tasks = [partial(of_batch, *pair) for pair in zip(sizes, seeds, strict=True)]
    done = in_parallel(tasks, n_resamples * influence.scores.size)
    parts = [part for part, _ in zip(done, with_progress(tasks, "resampling"), strict=True)]
    functions, values, coupling = map(np.concatenate, zip(*parts, strict=True))
    _warn_if_close(influence.values, coupling)
    return Replicates(space.design, functions, values, influence.fine, units.size)


def _reweighted(influence: Influence, changes: Floats, count: int, n_means: int) -> _Draws:
    """For each row of changes in the curves' shares of the weight."""
    scores, values = influence.scores, influence.values
    near = min(count + _NEAR, len(values))
    means = changes @ scores if n_means else np.zeros((len(changes), scores.shape[1]))
    moved = np.array([(scores[:, :near].T * change) @ scores for change in changes])
    moved -= means[:, :near, None] * means[:, None]
    found, vectors = _matched(*np.linalg.eigh(np.diag(values[:near]) + moved[..., :near]), count)

    # First-order perturbation, which is kept from exceeding 45 degrees.
    pull = vectors @ moved[..., near:]
    tilt = pull / (np.hypot(values[:count, None] - values[near:], pull) + 1e-300)
    vectors = np.concatenate([vectors, tilt], axis=-1)
    vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
    eigenfunctions = vectors @ influence.axes - influence.axes[:count]
    functions = np.concatenate([(changes @ influence.on_mean)[:, None], eigenfunctions], axis=1)
    return _Draws(functions, found, moved.diagonal(1, 1, 2)[:, :count].copy())


def _matched(values: Floats, columns: Floats, count: int) -> tuple[Floats, Floats]:
    """Of each resample's eigenpairs, those that are most like the fit's own, in their order and sign."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    order = np.array([linear_sum_assignment(own[:count] ** 2, maximize=True)[1] for own in columns])
    each = np.arange(len(order))[:, None]
    vectors = columns[each, :, order]
    return values[each, order], vectors * np.copysign(1, vectors.diagonal(0, 1, 2))[..., None]


def _warn_if_close(values: Floats, coupling: Floats) -> None:
    """Anderson's (1963) test of two equal eigenvalues, with the bootstrap's standard error."""
    count = coupling.shape[1]
    gaps = 1 - values[1 : count + 1] / values[:count]
    errors = 2 * np.sqrt(((coupling / values[:count]) ** 2).mean(axis=0))
    close = np.flatnonzero(gaps < _DISTINCT * errors) + 1
    if not len(close):
        return
    first = close[0]
    others = f", as are {len(close) - 1} later pair(s)" * (len(close) > 1)
    advice = f"pass n_components={first - 1} to keep the distinct ones, or " * int(first > 1)
    warn(
        f"eigenvalues {first} and {first + 1} are too close to tell apart{others}: any mix of their "
        f"eigenfunctions fits as well, so their own intervals are in doubt; {advice}add curves"
    )
