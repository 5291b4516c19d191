from ._fit import fit
from ._errors import *
