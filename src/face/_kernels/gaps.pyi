from .._typing import Bits, Block, Floats, Indices, Integers

def mark(Y: Block, offset: int, gaps: Bits, n_threads: int) -> None: ...
def count(gaps: Bits, per_row: Integers, per_column: Integers) -> None: ...
def project(
    gaps: Bits,
    bands: Floats,
    first: Indices,
    run: Indices,
    d: Floats,
    out: Floats,
    order: int,
    n_threads: int,
) -> None: ...
def expand(
    gaps: Bits, bands: Floats, first: Indices, coefficients: Floats, sums: Floats, order: int, n_threads: int
) -> None: ...
