from .._typing import Block, Floats, Indices

def multiply(
    Y: Block,
    shift: Floats,
    factors: Floats,
    sum_curves: bool,
    n_threads: int,
    weights: Floats | None = None,
    cross_weights: Floats | None = None,
    stencil: Indices | None = None,
    with_squares: bool = True,
) -> tuple[Floats, Floats, Floats]: ...
