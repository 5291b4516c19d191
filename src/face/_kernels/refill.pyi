from .._typing import Bits, Block, Floats, Indices, Integers

def times_precision(
    rows: Floats, scales: Floats, couplings: Floats, neighbours: Indices, is_band: bool
) -> Floats: ...
def refill(
    Y: Block,
    gaps: Bits,
    starts: Integers,
    centre: Floats,
    scales: Floats,
    couplings: Floats,
    neighbours: Indices,
    is_band: bool,
    weighted: Floats,
    inner: Floats,
    floors: Floats,
    prior: Floats,
    curves: Floats,
    inflation: float,
    n_pseudo: float,
    least_factor: float,
    n_threads: int,
) -> tuple[Floats, Floats, Floats]: ...
