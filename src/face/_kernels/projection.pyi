from .._typing import Block, Floats, Indices

HAS_AVX2: bool

def project(
    Y: Block,
    shift: Floats,
    bands: Floats,
    first: Indices,
    run: Indices,
    size: int,
    skip_nan: bool,
    n_threads: int,
    avx2: bool,
) -> tuple[Floats, Floats, Floats]: ...
