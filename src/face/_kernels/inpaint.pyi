from .._typing import Floats, Indices, Integers

def solve(
    neighbours: Indices,
    couplings: Floats,
    missing: Integers,
    solution: Floats,
    residual: Floats,
    tolerance: float,
    most_steps: int,
) -> None: ...
