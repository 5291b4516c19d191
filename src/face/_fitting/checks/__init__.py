"""A plain fit checks itself, from the sums of its one pass.

It assumes even white noise, features wider than its knots, no wild values, and a smoother whose bias is lost
in the sampling error. At most one warning is given, for the likeliest cause.
"""
