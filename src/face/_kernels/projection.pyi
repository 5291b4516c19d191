from .._typing import Block, Floats, Indices

def project(
    Y: Block,
    shift: Floats,
    weights: Floats | None,
    precision: Floats | None,
    bands: Floats,
    first: Indices,
    run: Indices,
    padded: int,
    n_threads: int,
    avx2: bool,
) -> tuple[Floats, Floats, Floats]: ...
