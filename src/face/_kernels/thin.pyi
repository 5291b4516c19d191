from .._typing import Block, Floats, Indices

def multiply(
    Y: Block,
    shift: Floats,
    factors: Floats,
    weights: tuple[Floats, ...],
    sum_curves: bool,
    n_threads: int,
    avx2: bool,
    stencil: Indices | None = None,
) -> tuple[Floats, Floats, Floats]: ...
