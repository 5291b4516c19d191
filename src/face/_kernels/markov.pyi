from .._typing import Floats
from .bspline import Bands

def excess_shares(excess: Floats, noise: Floats) -> tuple[float, float]: ...
def process(variance: Floats, loss: float) -> Floats: ...
def beyond_chance(excess: Floats, noise: Floats, chance: float, least: float, factor: float) -> None: ...
def squared_frequency(rows: Floats) -> float: ...
def on_splines(
    B: Bands,
    masses: Floats,
    process: Floats,
    noise: float,
    least_mass: float,
    spacing: float,
    finer_share: float,
    least_variance: float,
    least_loss: float,
    width: int,
) -> tuple[Floats, Floats]: ...
