"""The split of the covariance of scores into its parts between and within subjects.

Half the mean square of the difference between two curves of a subject is the covariance within subjects, and
the total less that is the covariance between them.

A curve with gaps has only its expected scores, given its own points. In units where complete scores have the
covariance I, those are R times the true ones on average, where R = I - H and the gaps hide the covariance H.
So two curves of a subject have the cross moment R K R', not K, and the split solves for K.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._inputs.labels import Groups
from ..._kernels.eigen import falling_pairs
from ..._linalg.decompose import RANK_TOLERANCE, ROUNDED_SIZE, symmetric_power
from ..._linalg.products import crossproduct
from ..._model.mean import MeanDesign
from ..._model.posterior import Prior
from ..._splines.design import Design
from ..._summaries.gaps import Gaps
from ..._typing import Floats
from ..random_intercepts import RandomIntercepts

# So many directions of greatest variance are corrected for gaps. The cost grows as their sixth power.
_CORRECTED_DIRECTIONS = 12
# Visit means come from a mixed model along so many principal axes, and are averages along the others.
_MIXED_AXES = 20
_PRIOR_CURVES = 8.0  # complete curves, or pairs, that the covariance to expect without any evidence is worth
_MEAN_STEPS = 50  # so a mean is corrected wherever the curves show over about one part in this many


@dataclass(frozen=True)
class Study:
    """Each curve's subject and row of the mean's design matrix, and how the curves are weighted.

    Attributes
    ----------
    has_effects
        Whether the columns of that matrix have means of their own, as visits do.
    """

    subjects: Groups
    mean_design: MeanDesign
    has_effects: bool
    weighting: str

    def effects(self, scores: Floats, weights: Floats) -> Floats:
        """The mean scores of each visit, from a mixed model along each leading principal axis."""
        averages = self.mean_design.regress(scores, weights)
        if not (self.has_effects and scores.size):
            return averages
        residuals = scores - self.mean_design.times(averages)
        axes = falling_pairs(scatter_of(residuals, weights))[1][:_MIXED_AXES]
        along = residuals @ axes.T
        return averages + self.solver(along, weights)(along) @ axes

    def solver(self, scores: Floats, weights: Floats) -> Callable[[Floats], Floats]:
        """A function that estimates each visit's mean of some rows, with variances fitted to `scores`.

        The estimate has a random intercept for each subject, so it allows for which subjects came to a visit.
        Without visits it is the weighted average.
        """
        if not self.has_effects:
            return partial(self.mean_design.regress, weights=weights)
        model = RandomIntercepts(self.mean_design, self.subjects, weights[:, None])
        return partial(model.coefficients, ratios=model.ratios(scores))


class Scores(NamedTuple):
    """What an estimator gives the split.

    Attributes
    ----------
    values, weights
        The scores that each curve is expected to have if it were complete; and its weight, or 0 if it is
        empty.
    unexplained
        The mean covariance that gaps leave in the scores.
    hidden
        Given columns of directions, it gives the covariance of complete scores along those, and for each
        curve the part of that which its gaps hide. None if there are no gaps.
    """

    values: Floats
    weights: Floats
    unexplained: Floats | float = 0.0
    hidden: Callable[[Floats], tuple[Floats, Floats]] | None = None


class Split(NamedTuple):
    """The covariances of the scores, and what they rest on.

    Attributes
    ----------
    total, within, dof
        The covariance of all the curves; that within subjects; and its degrees of freedom.
    sizes
        The number of curves that each subject has.
    effects, residuals
        The scores of each column of the mean's design matrix; and each curve's about its mean.
    """

    total: Floats
    within: Floats
    dof: int
    sizes: Floats
    effects: Floats
    residuals: Floats

    @property
    def between(self) -> Floats:
        """The covariance between subjects, which may be indefinite."""
        return self.total - self.within

    def within_total(self) -> "Split":
        """The split with the within level cut to the total along each axis of the between level."""
        values, axes = falling_pairs(self.between)
        return self._replace(within=self.total - scatter_of(axes, values.clip(0)))


def hidden_along(
    prior: Prior, design: Design, gaps: Gaps, to_scores: Floats, directions: Floats
) -> tuple[Floats, Floats]:
    """`Scores.hidden` for curves under this prior, whose scores are their B'Py times `to_scores`."""
    columns = to_scores @ directions
    return prior.covariance_along(design, columns), prior.hidden(
        design, gaps, np.arange(len(gaps.bits)), columns
    )


def split_scores(scores: Scores, study: Study) -> Split:
    """Split the covariance of the scores about their means."""
    subjects, present = study.subjects, np.sign(scores.weights)
    sizes = subjects.sizes(present)
    by_curve, by_pair = subject_weights(sizes, study.weighting)
    by_curve = by_curve[subjects.codes] * present / (by_curve @ sizes)
    by_pair = by_pair / (by_pair @ (sizes * (sizes - 1)))

    values = scores.values * present[:, None]
    shown = None if scores.hidden is None else _Shown.of(values, by_curve, scores, scores.hidden)
    if shown is not None:
        values = values + shown.means_in_gaps(values, scores.weights, study)
    effects = study.effects(values, scores.weights)
    residuals = (values - study.mean_design.times(effects)) * present[:, None]

    # Half the sum of squared differences over ordered pairs of a subject's curves is n X'X - sum sum'.
    within = scatter_of(residuals, (by_pair * sizes)[subjects.codes]) - scatter_of(
        subjects.sums(residuals), by_pair
    )
    within += scores.unexplained
    total = scatter_of(residuals, by_curve) + scores.unexplained
    dof = max(round(1 / float((by_pair * sizes) ** 2 @ np.maximum(sizes - 1, 0))), 1)  # Satterthwaite's
    if shown is not None:
        of_total, of_between = shown.shortfalls(residuals, subjects, by_curve, by_pair, dof)
        total += of_total
        within += of_total - of_between
    within *= within.trace() > RANK_TOLERANCE * total.trace()  # or all of it is rounding error
    return Split(total, within, dof, sizes, effects, residuals)


class _Shown(NamedTuple):
    """How much of the leading directions each curve shows.

    Attributes
    ----------
    to_unit, from_unit
        The maps from scores to units in which complete ones have the covariance I, and back.
    reliabilities
        Each curve's R in those units.
    """

    to_unit: Floats
    from_unit: Floats
    reliabilities: Floats

    @classmethod
    def of(
        cls,
        values: Floats,
        weights: Floats,
        scores: Scores,
        hidden: Callable[[Floats], tuple[Floats, Floats]],
    ) -> "_Shown":
        directions = falling_pairs(scatter_of(values, weights) + scores.unexplained)[1][
            :_CORRECTED_DIRECTIONS
        ]
        whole, by_curve = hidden(directions.T)
        inverse_root = symmetric_power(whole, -0.5)
        reliabilities = np.eye(len(whole)) - inverse_root @ by_curve @ inverse_root
        reliabilities[weights == 0] = 0
        return cls(directions.T @ inverse_root, symmetric_power(whole, 0.5) @ directions, reliabilities)

    def means_in_gaps(self, values: Floats, weights: Floats, study: Study) -> Floats:
        """What the scores gain if the gaps have each curve's own mean, and not the overall one."""
        shown = values @ self.to_unit
        gained, coefficients_of = np.zeros(shown.shape), study.solver(shown, weights)
        for _ in range(_MEAN_STEPS):
            means = study.mean_design.times(coefficients_of(shown + gained))
            earlier, gained = gained, means - np.einsum("iab,ib->ia", self.reliabilities, means)
            if np.abs(gained - earlier).max(initial=0) < ROUNDED_SIZE:
                break
        return gained @ self.from_unit

    def shortfalls(
        self, residuals: Floats, subjects: Groups, by_curve: Floats, by_pair: Floats, dof: int
    ) -> tuple[Floats, Floats]:
        """By how much the expected scores understate the total covariance, and that between subjects."""
        R, shown = self.reliabilities, residuals @ self.to_unit
        flat = R.reshape(len(R), -1)
        identity = np.eye(R.shape[1])

        # The scores have the second moment R + R (total - I) R.
        excess = scatter_of(shown, by_curve) - np.tensordot(by_curve, R, 1)
        squares = _as_operator(scatter_of(flat, by_curve))
        change, of_total = _solve(squares, excess, 0 * identity, _PRIOR_CURVES * float(by_curve @ by_curve))

        def over_pairs(rows: Floats) -> Floats:
            return scatter_of(subjects.sums(rows), by_pair) - scatter_of(rows, by_pair[subjects.codes])

        # Where the pairs show little, a direction is taken to be shared as much as all of them are.
        cross, pairs, total = over_pairs(shown), _as_operator(over_pairs(flat)), identity + change
        share = np.clip(cross.trace() / max(identity.ravel() @ pairs @ total.ravel(), 1e-300), 0, 1)
        of_between = _solve(pairs, cross, share * total, _PRIOR_CURVES / dof)[1]
        return self.from_unit.T @ of_total @ self.from_unit, self.from_unit.T @ of_between @ self.from_unit


def _as_operator(products: Floats) -> Floats:
    """The matrix of K -> Σ R K R', given the sum of the products of the entries of R and R'."""
    size = round(len(products) ** 0.5)
    return products.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(products.shape)


def _solve(operator: Floats, moment: Floats, expected: Floats, ridge: float) -> tuple[Floats, Floats]:
    """The K that the operator takes to this moment, drawn to the `expected` one; and what it takes from K."""
    step = np.linalg.solve(
        operator + ridge * np.eye(len(operator)), moment.ravel() - operator @ expected.ravel()
    )
    solution = expected.ravel() + step
    return solution.reshape(moment.shape), (solution - operator @ solution).reshape(moment.shape)


def check_repeats(sizes: Floats) -> None:
    """Refuse subjects with these numbers of curves if they cannot give two levels."""
    if sizes.max() < 2:
        raise ValueError(
            "no subject has two curves, and repeats are needed to tell variation between subjects from "
            "variation within them; check subject, or use face.fit"
        )
    if np.count_nonzero(sizes) < 2:
        raise ValueError("all the curves belong to one subject, so there is no between level; use face.fit")


def subject_weights(sizes: Floats, weighting: str) -> tuple[Floats, Floats]:
    """The weight of each curve, and of each pair of curves, for subjects with these numbers of curves."""
    if weighting == "subject":
        return 1 / np.maximum(sizes, 1), 1 / np.maximum(sizes * (sizes - 1), 1)
    if weighting != "curve":
        raise ValueError(f"weighting must be 'curve' or 'subject', not {weighting!r}")
    return np.ones(len(sizes)), np.ones(len(sizes))


def scatter_of(rows: Floats, weights: Floats) -> Floats:
    """The weighted sum of the rows' outer products."""
    return crossproduct(rows * np.sqrt(weights)[:, None])
