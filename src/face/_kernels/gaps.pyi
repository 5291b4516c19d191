from .._typing import Bits, Block, Floats, Indices, Integers

GRAMS: int
PROJECTIONS: int
SPLINES: int
WEIGHTS: int

def mark(Y: Block, offset: int, gaps: Bits, n_threads: int) -> None: ...
def count(gaps: Bits) -> Integers: ...
def sum_gaps(
    kind: int,
    gaps: Bits,
    rows: Integers,
    bands: Floats,
    first: Indices,
    run: Indices,
    order: int,
    per_curve: Floats,
    per_point: Floats,
    n_threads: int,
    avx2: bool,
) -> None: ...
