"""`adaptive=True`: components at the grid's own resolution, free of noise. docs/method.md has the reasons.

    curves <--thin products--> scores and loadings --banded smoother--> Signal --splines--> Model

`fit.py` has the whole fit, and `signal.py` its iteration, whose steps are numbered as in the manual:

    1  start, plan            the spline pass, the first scores, and how many components to follow
    2  block                  one read, which gives the loadings of some scores
    3  point_noise, jitter    the noise at each point, from what the components leave
    4  separation             the components that stand above it
    5  scores, curve_noise    one read, which gives better scores and each curve's noise
    6  loadings               the smooth loadings
    7  loadings, rest         their variances, and what they leave

Only `domain.py` knows which points are neighbours, so images take the same steps. For curves,
`model.py` puts the result on splines, and `gaps.py` completes curves for it. `stream.py` does what it
can of these steps for an `Accumulator`.

The special cases, by step:

1. Copies of a curve, exact or rounded, share their noise, and so count as one of greater weight.
3. b is pooled with its neighbours if the curves are few, and made even if it might be.
4. Only 6 to 10 more components are followed than are kept, but the shares are of all the signal.
5. A curve with over 1.5 times the mean noise has less weight in the loadings, but not in the eigenvalues. The
   noise that is reported is b times a winsorised mean of a, so that a few faulty curves do not set it.
6. The moving windows shrink by James and Stein's rule. A given `smoothing` replaces them and the λ of least
   risk, on the scale of step 1's splines. What given `knots` cannot follow counts as noise.
"""
