"""Curves with their own times, from one value each to thousands: a Gaussian mixed model on splines.

`fit.py` has the steps in order, and `pattern.py` says which curves on a grid get this model.
"""
