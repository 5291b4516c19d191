from .._typing import Block, Floats

def multiply(
    Y: Block,
    shift: Floats,
    factors: Floats,
    weights: tuple[Floats, Floats],
    sum_curves: bool,
    n_threads: int,
    avx2: bool,
) -> tuple[Floats, Floats, Floats]: ...
