"""Images, which the adaptive estimator takes as curves on a lattice.

`domain.py` says which pixels are neighbours, `smoother.py` smooths along each axis in turn, and `fit.py` has the
whole fit. The smoothest axis is smoothed last, and has the moving windows. A line of the smoother crosses only
holes of up to 8 pixels.
"""
