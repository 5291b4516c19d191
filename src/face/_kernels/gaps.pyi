from .._typing import Bits, Block, Floats, Indices, Integers

GRAMS: int
PROJECTIONS: int
SPLINES: int
WEIGHTS: int

def count_by_curve(gaps: Bits) -> Integers: ...
def count_by_point(gaps: Bits, rows: Integers) -> Integers: ...
def fill(Y: Block, values: Floats, starts: Integers, n_threads: int) -> Floats | None: ...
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
) -> None: ...
