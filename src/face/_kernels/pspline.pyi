from .._typing import Floats
from .bspline import Bands
from .scan import Scan

def smooth_curve(
    B: Bands,
    precision: Floats | None,
    transform: Floats,
    scan: Scan,
    n_points: float,
    y: Floats,
    left_out: Floats | None,
) -> tuple[Floats, Floats]: ...
