from .._typing import Bits, Block, Floats
from .bspline import Bands

def project(
    Y: Block,
    shift: Floats,
    weights: Floats | None,
    precision: Floats | None,
    gaps: Bits | None,
    B: Bands,
    start: int,
    n_threads: int,
) -> tuple[Floats, Floats, Floats]: ...
def aligned_zeros(rows: int, columns: int) -> Floats: ...
