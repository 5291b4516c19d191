"""Compiled loops. They trust their arguments: the Python layer checks shapes and ranges."""

import os

# By default OpenMP's idle workers spin for milliseconds, which halves the speed of the caller's next BLAS
# call. The policy can only be set through the environment, which is read once, as the run time loads.
_chosen_by_user = "OMP_WAIT_POLICY" in os.environ
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
try:
    from . import runtime

    runtime.max_threads()
finally:
    if not _chosen_by_user:
        del os.environ["OMP_WAIT_POLICY"]
