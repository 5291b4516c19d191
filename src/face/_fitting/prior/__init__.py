"""The prior that fills gaps and gives bands, from the moments of curves.

A sample covariance predicts badly: its trailing components are noise, and it has no variance at all
outside the span of the curves. So the prior has three parts, all chosen from the data:

- the components that stand above the Marchenko-Pastur edge, shrunk, and smoothed with their own λ;
- a stationary process for the rest, whose spectrum is a smooth of what those components leave;
- the variance that estimating the components and the mean adds.

`spectrum.py` separates those parts, and `stationary.py` turns the second into a banded precision.
"""
