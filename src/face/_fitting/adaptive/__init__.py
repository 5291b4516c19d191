"""`adaptive=True`: components at the grid's own resolution, free of noise. docs/method.md has the reasons.

    curves <--thin products--> scores and loadings --banded smoother--> Signal --splines--> Model

Start at `signal.py`, which has the iteration. Each of its steps has a file:

    start, plan                   the spline pass, the first scores, and how many components to follow
    block                         one read, which gives the loadings of some scores
    noise, curve_noise, jitter    the noise, from what the components leave
    rank, separation              the components that stand above it
    scores                        one read, which gives better scores; and the test
    loadings, smoother, rest      the smooth loadings, their variances, and what they leave

`model.py` puts the result on splines. `curves.py`, `levels.py` and `channels.py` are the three fits, and
`gaps.py` completes curves for them.
"""
