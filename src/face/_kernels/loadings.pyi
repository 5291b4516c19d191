from .._typing import Block, Floats

MAX_SCORES: int

def regress(
    Y: Block, shift: Floats, weights: Floats, scores: Floats, guess: Floats | None, n_threads: int, avx2: bool
) -> Floats: ...
