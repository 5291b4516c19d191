from .._typing import Block, Floats, Integers

def sum_bends(
    Y: Block, shift: Floats, runs: Integers, weights: Floats, sum_rows: bool, n_threads: int, avx2: bool
) -> Floats: ...
