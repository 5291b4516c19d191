"""`adaptive=True`: components at the grid's own resolution, free of noise. docs/method.md has the reasons.

Start at `signal.py`, which states the estimator from top to bottom. Its steps are numbered as in the manual:

    1, 4  noise      the noise of each point and curve, and how far it is correlated
    2     scatter    the weighted curves under one inner product
    3     demand     how many of its eigenvectors to look for; `_linalg/leading.py` finds them
    5, 6  loadings   smooth loadings, with the variances that they would have without noise

The estimator reads a `sample` of distinct curves. Only a `domain` knows which points are neighbours, so
curves, channels and images take the same steps. `fit.py` completes the curves, and makes a model of their
signal. On a line, `splines.py` holds the signal, and `rest.py` describes what the components leave.

`filling.py` is the driver that completes curves with gaps, on any domain:

    start   the first values, from a curve's neighbouring points and from the other curves
    refill  new values, from the components without the curve itself and a `field` for what they leave
    hidden  the variance that filled values lack

`../stream/adaptive.py` does what it can of the steps for an `Accumulator`.
"""
