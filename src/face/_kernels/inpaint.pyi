from .._typing import Floats, Indices, Integers

def condition(
    images: Floats,
    products: Floats,
    missing: Integers,
    starts: Integers,
    loadings: Floats,
    weighted: Floats,
    inner: Floats,
    sizes: Floats,
    neighbours: Indices,
    couplings: Floats,
    tolerance: float,
    most_steps: int,
    n_threads: int,
) -> tuple[Floats, Floats, Floats]: ...
