"""Repeated curves: covariances between and within subjects.

`fit.py` chooses among `plain.py`, `adaptive.py` and `sparse.py`, which share the group sums of `study.py`.

A visit's mean is the overall mean plus a spline, so finer differences between visits count as noise.
"""
