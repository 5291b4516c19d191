"""Which curves belong together, and the covariances that their group sums give."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._inputs.groups import Groups
from ..._linalg.decompose import RANK_TOLERANCE
from ..._linalg.products import crossproduct
from ..._typing import Flags, Floats


@dataclass(frozen=True)
class Study:
    """Each curve's subject and visit, whether visits have means of their own, and how curves are weighted."""

    subjects: Groups
    visits: Groups
    has_visit_means: bool
    weighting: str

    def without_visit_means(self, X: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The rows of X about the weighted means of their visits; those means; and the visits' weights."""
        totals = self.visits.sizes(weights)
        totals[totals == 0] = 1
        means = self.visits.sums(X * weights[:, None]) / totals[:, None]
        return X - means[self.visits.codes] * (weights > 0)[:, None], means, totals


class Scatters(NamedTuple):
    """The covariance of all curves and that within subjects, with what the second rests on."""

    total: Floats
    inside: Floats
    dof: int
    sizes: Floats
    by_pair: Floats

    @classmethod
    def of(cls, X: Floats, present: Flags, study: Study, unexplained: Floats | float = 0.0) -> "Scatters":
        """From a row for each curve, and the covariance that those rows lack."""
        subjects = study.subjects
        sizes = subjects.sizes(present.astype(float))
        check_repeats(sizes)
        by_curve, by_pair = subject_weights(sizes, study.weighting)
        by_pair = by_pair / (by_pair @ (sizes * (sizes - 1)))

        # Half the sum of squared differences over ordered pairs of a subject's curves is n X'X - sum sum'.
        inside = (
            scatter_of(X, (by_pair * sizes)[subjects.codes])
            - scatter_of(subjects.sums(X), by_pair)
            + unexplained
        )
        total = scatter_of(X, by_curve[subjects.codes]) / (by_curve @ sizes) + unexplained
        inside *= inside.trace() > RANK_TOLERANCE * total.trace()  # or all of it is rounding error
        dof = max(round(1 / float((by_pair * sizes) ** 2 @ np.maximum(sizes - 1, 0))), 1)  # Satterthwaite's
        return cls(total, inside, dof, sizes, by_pair)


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
    """For subjects with these numbers of curves, the weight of each of their curves, and of each pair."""
    if weighting == "subject":
        return 1 / np.maximum(sizes, 1), 1 / np.maximum(sizes * (sizes - 1), 1)
    if weighting != "curve":
        raise ValueError(f"weighting must be 'curve' or 'subject', not {weighting!r}")
    return np.ones(len(sizes)), np.ones(len(sizes))


def scatter_of(rows: Floats, weights: Floats) -> Floats:
    """The weighted sum of the rows' outer products."""
    return crossproduct(rows * np.sqrt(weights)[:, None])
