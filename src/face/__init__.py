"""Functional principal component analysis for long, noisy curves. Start with `fit`."""

import importlib
from typing import TYPE_CHECKING

from . import simulate
from ._accumulator import Accumulator
from ._errors import ConvergenceWarning, FaceWarning
from ._fit import fit
from ._irregular import fit_irregular
from ._load import load
from ._multilevel import fit_multilevel
from ._multilevel_result import MultilevelFPCA
from ._result import FPCA
from ._runtime import show_config
from ._smoother import Smoother
from ._ssmooth import ssmooth
from ._ssvd import ssvd
from ._structured import fit_structured

__version__ = "0.1.0"
__all__ = [
    "FPCA",
    "Accumulator",
    "ConvergenceWarning",
    "FaceWarning",
    "MultilevelFPCA",
    "Smoother",
    "fit",
    "fit_irregular",
    "fit_multilevel",
    "fit_structured",
    "load",
    "show_config",
    "simulate",
    "ssmooth",
    "ssvd",
]

# Pickles name a class by its module, and only this one is sure to stay.
for _public in (FPCA, Accumulator, ConvergenceWarning, FaceWarning, MultilevelFPCA, Smoother):
    _public.__module__ = __name__

if TYPE_CHECKING:
    from . import sklearn as sklearn
else:

    def __getattr__(name: str) -> object:
        if name == "sklearn":  # on demand, since it needs an extra
            return importlib.import_module(".sklearn", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
