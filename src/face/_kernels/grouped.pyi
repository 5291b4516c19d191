from .._typing import Bits, Block, Floats, Integers

def add_products(
    block: Block,
    top: int,
    left: int,
    shift: Floats,
    X: Floats,
    members: Integers,
    starts: Integers,
    batches: Integers,
    ratio: float,
    gaps: Bits | None,
    groups: Integers,
    products: Floats,
    n_threads: int,
) -> None: ...
def remove_gaps(
    grams: Floats,
    left: int,
    X: Floats,
    members: Integers,
    starts: Integers,
    batches: Integers,
    ratio: float,
    gaps: Bits | None,
) -> None: ...
