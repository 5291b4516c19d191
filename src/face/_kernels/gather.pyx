"""Copies the columns of a block that lie in some runs, as the pixels inside a mask do."""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.string cimport memcpy


def gather(
    const floating[:, ::1] Y,  # IN (n, J)
    const int64_t[:, ::1] runs,  # IN (any, 2): where each starts and stops
    int n_threads,
):
    """The chosen columns of an array, side by side."""
    cdef Py_ssize_t width = 0, i, k
    for k in range(runs.shape[0]):
        width += runs[k, 1] - runs[k, 0]
    taken = np.empty((Y.shape[0], width), np.float32 if floating is float else np.float64)
    cdef floating[:, ::1] out = taken
    for i in prange(Y.shape[0], nogil=True, num_threads=n_threads, schedule="static"):
        width = 0
        for k in range(runs.shape[0]):
            memcpy(&out[i, width], &Y[i, runs[k, 0]], (runs[k, 1] - runs[k, 0]) * sizeof(floating))
            width = width + runs[k, 1] - runs[k, 0]
    return taken
