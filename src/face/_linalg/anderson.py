"""Anderson's acceleration of a fixed point x = F(x). See Walker and Ni (2011), SIAM J. Numer. Anal. 49."""

from collections import deque
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg.blas import daxpy

from .._typing import Floats

_DEPTH = 5  # steps remembered
_MAX_VALUES = 2**25  # in all of them; a larger state remembers fewer
_STEP_RIDGE = 1e-6  # keeps steps that are nearly parallel from amplifying rounding


class Anderson:
    """Remembers the last few steps, and proposes the mix of them that would have changed least.

    Changes count only in the `measured` part of x. Its entries must share a unit, so that units cancel.
    """

    def __init__(self, measured: slice | tuple[slice, ...] = np.s_[:]) -> None:
        self._measured = measured
        self._unit = 0.0  # keeps the squares of changes from overflowing
        self._proposed: Floats | None = None
        self._outputs: deque[Floats] = deque()
        self._changes: deque[Floats] = deque()

    def propose(self, output: Floats) -> Floats:
        """The next x, given F of the last one."""
        if self._proposed is not None:
            change = (output[self._measured] - self._proposed[self._measured]).ravel()
            self._unit = self._unit or float(max(change.max(), -change.min()))
            change /= self._unit or 1
            if self._changes and np.vdot(change, change) > np.vdot(self._changes[-1], self._changes[-1]):
                self._outputs.clear()  # F is not behaving linearly, so its past misleads
                self._changes.clear()
            self._outputs.append(output)
            self._changes.append(change)
            if len(self._outputs) > min(_DEPTH + 1, _MAX_VALUES // (2 * output.size)):
                self._outputs.popleft()
                self._changes.popleft()
        self._proposed = self._mix() if len(self._outputs) > 1 else output
        return self._proposed

    def _mix(self) -> Floats:
        inner = np.empty((len(self._changes),) * 2)
        for (i, a), (j, b) in combinations_with_replacement(enumerate(self._changes), 2):
            inner[i, j] = inner[j, i] = np.vdot(a, b)
        if not inner[-1, -1] > 0:
            return self._outputs[-1]
        inner /= inner[-1, -1]
        inner += np.diag(_STEP_RIDGE * np.maximum(inner.diagonal(), 1))
        shares = np.linalg.solve(inner, np.ones(len(inner)))
        shares /= shares.sum()
        mixed = shares[0] * self._outputs[0].ravel()
        for share, output in zip(shares[1:], list(self._outputs)[1:], strict=True):
            mixed = daxpy(output.ravel(), mixed, a=share)  # in place; with many knots the state is large
        return np.asarray(mixed).reshape(self._outputs[-1].shape)
