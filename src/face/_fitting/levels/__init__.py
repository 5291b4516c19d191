"""Repeated curves. Their levels are a split of the variance of their scores, whichever estimator gave those.

`split.py` has the split, and `fit.py` takes the scores from an estimator and makes a model of each level. A
visit's mean is the overall mean plus a spline, so finer differences between visits count as noise.
"""
