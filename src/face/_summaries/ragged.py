"""The pass over curves that each have their own times."""

from .._inputs.ragged import Ragged
from .._splines.design import Design
from .._typing import Floats


def summarise_ragged(curves: Ragged, design: Design, centre: Floats) -> tuple[Floats, Floats]:
    """Each curve's B'P(y - centre), and the band of its B'PB; `design` and `centre` are at their times."""
    return design.project_ragged(curves.values - centre, curves.starts), design.gram_bands(curves.starts)
