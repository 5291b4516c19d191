from .._typing import Floats

def leading_pairs(
    matrix: Floats, is_root: bool, share: float, count: int
) -> tuple[Floats, Floats, float] | None: ...
