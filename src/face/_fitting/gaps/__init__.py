"""Incomplete curves (the paper's section 4.2): an EM loop that gives the moments which step 3 would have.

`loop.py` has the loop, `folds.py` its two steps, and `observed.py` what no iteration changes.
"""
