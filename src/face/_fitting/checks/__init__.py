"""Whether a fit's assumptions hold, and how far out an ordinary curve lies.

A plain fit assumes even white noise, features wider than its knots, no wild values, and a smoother whose bias
is lost in the sampling error. `plain.py` tests those from the sums of its one pass, and gives at most one
warning, for the likeliest cause. `limits.py` sets the limits of `diagnose`, from `residuals.py`.
"""
