"""Functional principal component analysis for long, noisy curves. Start with `fit`.

The method is that of Xiao, Zipunnikov, Ruppert and Crainiceanu (2016), Fast covariance estimation for
high-dimensional functional data, Statistics and Computing 26, 409-421, doi:10.1007/s11222-014-9485-x.
"""

import importlib
from typing import TYPE_CHECKING

from . import simulate
from ._errors import ConvergenceWarning, FaceWarning
from ._estimators.accumulator import Accumulator
from ._estimators.bootstrap import bootstrap
from ._estimators.channels import fit_channels
from ._estimators.covariance import fit_covariance
from ._estimators.fit import fit
from ._estimators.images import fit_images
from ._estimators.irregular import fit_irregular
from ._estimators.many import fit_many
from ._estimators.multilevel import fit_multilevel
from ._estimators.regress import regress
from ._estimators.smoother import SmoothedCurves, Smoother
from ._estimators.ssmooth import ssmooth
from ._estimators.ssvd import ssvd
from ._estimators.structured import fit_structured
from ._results.bootstrap import Bootstrap
from ._results.channels import ChannelPart, MultichannelFPCA
from ._results.diagnosis import Diagnosis
from ._results.fpca import FPCA
from ._results.images import ImageFPCA
from ._results.immutable import _blank as _blank
from ._results.load import load
from ._results.multilevel import MultilevelFPCA
from ._results.regression import Regression
from ._results.tables import Table
from ._results.varimax import Rotated
from ._runtime.threads import show_config

__version__ = "0.1.0"
__all__ = [
    "FPCA",
    "Accumulator",
    "Bootstrap",
    "ChannelPart",
    "ConvergenceWarning",
    "Diagnosis",
    "FaceWarning",
    "ImageFPCA",
    "MultichannelFPCA",
    "MultilevelFPCA",
    "Regression",
    "Rotated",
    "SmoothedCurves",
    "Smoother",
    "Table",
    "bootstrap",
    "fit",
    "fit_channels",
    "fit_covariance",
    "fit_images",
    "fit_irregular",
    "fit_many",
    "fit_multilevel",
    "fit_structured",
    "load",
    "regress",
    "show_config",
    "simulate",
    "ssmooth",
    "ssvd",
]

if TYPE_CHECKING:
    from . import sklearn as sklearn
else:

    def __getattr__(name: str) -> object:
        if name == "sklearn":  # on demand, since it needs an extra
            return importlib.import_module(".sklearn", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
