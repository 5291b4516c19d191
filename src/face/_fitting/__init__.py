"""From a summary to a model: the mean, smoothing, the EM loops, levels, knots, noise and outliers.

Functions here return new values, and change none of their arguments.
"""
