"""Curves that arrive in blocks and cannot be read again, as an `Accumulator` holds them.

state      a stream: adding blocks, merging and forgetting
totals     the moments of all the curves so far, and their weight
filling    the expected moments of curves with gaps, by the loop of `../gaps.py`
reservoir  a sample of the curves, for the limits of `diagnose`
fit        the model of a stream; `adaptive` has what it can do of the adaptive fit
"""
