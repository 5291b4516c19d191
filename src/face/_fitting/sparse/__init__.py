"""Curves with their own times, from one value each to thousands: a Gaussian mixed model on splines.

`fit.py` has the steps in order, and docs/method.md the formulas. `levels.py` and `channels.py` build on it.
"""
