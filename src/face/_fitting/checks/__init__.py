"""Whether a fit's assumptions hold, and how far out an ordinary curve lies.

A plain fit assumes even white noise, features wider than its knots, no wild values, and a smoother whose bias
is lost in the sampling error. `plain.py` tests those from the sums of its one pass, and gives at most one
warning, for the likeliest cause. `limits.py` sets the limits of `diagnose`, from `residuals.py`.

The causes, and their tests:

- Uneven noise, narrow peaks or spikes: the splines leave three times more variance in one place than along a
  quarter of the grid.
- Structure finer than the knots: the roughest coordinates are still full of signal, or 5% of the variance is
  left outside and is not white.
- Bias: an eigenvalue with 4% of the signal is below the unsmoothed, noise-free one by 10% and four standard
  errors, or half of all the signal is lost. A given `smoothing`, or `gcv_alpha` above 1, is not checked.
- One curve gives over half of a component.
"""
