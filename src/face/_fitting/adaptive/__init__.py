"""`adaptive=True`: the noise of each point, knots where the curves need them, and components free of noise.

`design.py` chooses what is summarised, and `components.py` works in c dimensions. docs/method.md has the
reasons.
"""
