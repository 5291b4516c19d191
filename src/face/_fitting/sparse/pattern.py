"""Whether the pattern of gaps lets curves be completed on their grid, or calls for the mixed model.

Three kinds get the mixed model, on which `adaptive` and `correlated_noise` have no effect:

- sparse curves, of which under half the values are observed, and under 200 on average; nor has `robust`;
- thinly observed ones, of which under half are, and under 10 at the average point, unless the fit is
  adaptive;
- fragments, for which some parts of the domain are hardly ever observed together.
"""

from dataclasses import replace

import numpy as np

from ..._inputs.options import Options
from ..._runtime.threads import threads
from ..._summaries.blocks import BATCH_VALUES, batches
from ..._summaries.ragged import observed_values
from ..._summaries.summary import Summary
from ..._summaries.views import some_rows
from ..reading import Reading
from ..repeats import sample_of_distinct
from .layout import coarsest_adequate, lay_out

_PATTERN_STRETCHES = 48  # of the domain; a curve observes one if it has any value there
_ENOUGH_TOGETHER = 8  # that observe two stretches, to show how those vary together; or a third of all curves
_UNSHOWN = 0.02  # of the pairs of stretches may have fewer
_MOST_VALUES = 2**21  # the mixed model holds about ten numbers for each
_MOST_INTERVALS = 40  # knot intervals
_TRIED_VALUES = 2**15  # in the sample of curves that tells


def takes_mixed_model(reading: Reading, options: Options) -> bool:
    """Whether the curves are sparse, or are fragments that the mixed model suits.

    Smooth fragments gain most from its kernel. Rough ones gain little and would need many knots, so they are
    completed, unless the plain loop would have more values to fill than it has to go by.
    """
    summary = reading.summary
    if summary.gaps is None or summary.has_few_gaps():
        return False
    if summary.is_sparse():
        return True
    if summary.counts().sum() > _MOST_VALUES:
        return False
    if summary.has_thin_columns() and not options.adaptive:  # the plain loop would take its fills for signal
        return True
    if not are_fragments(summary):
        return False
    if summary.is_mostly_missing() and not options.adaptive:
        return True
    grid = summary.design.t
    counts = summary.counts()
    most = int(_TRIED_VALUES / counts[counts > 0].mean())
    weights = sample_of_distinct(summary.projections, counts, summary.present_weights(), most)
    rows = np.flatnonzero(weights)
    ragged = observed_values(some_rows(reading.curves, rows), grid)
    with threads():
        layout = lay_out(ragged, grid, reading.recipe._replace(knots=None), weights[rows])
        centred = replace(ragged, values=ragged.values - ragged.values.mean())
        return len(coarsest_adequate(layout.bases, centred, False).edges) - 1 <= _MOST_INTERVALS


def are_fragments(summary: Summary) -> bool:
    """Whether some parts of the domain are hardly ever observed together.

    Completed curves would have a covariance there that only their fills had made. The mixed model takes it
    from a kernel, which is fitted to the parts that are observed together.
    """
    gaps, weights = summary.gaps, summary.present_weights()
    enough = min(_ENOUGH_TOGETHER, weights.sum() / 3)
    by_point = summary.column_weights()
    seen = np.flatnonzero(by_point)
    if gaps is None or not len(seen) or 2 * by_point[seen].min() - weights.sum() >= enough:
        return False

    count = min(_PATTERN_STRETCHES, len(seen))
    starts = seen[len(seen) * np.arange(count) // count]
    together = np.zeros((count, count))
    for rows in batches(summary.n_curves, BATCH_VALUES // gaps.n_points):
        observes = 1.0 - np.minimum.reduceat(gaps.unpack(rows), starts, axis=1)
        together += observes.T * weights[rows] @ observes
    return bool(np.mean(together < enough) > _UNSHOWN)
