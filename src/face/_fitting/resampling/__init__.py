"""The bootstrap of any fit, with no further read and no refit. docs/method.md has the reasons.

    influence    each curve as a short row: its scores, and the smooth part of its residual
    draws        the mean and the eigenpairs of those rows, under each resample's weights

`_model/replicates.py` turns the draws into intervals.

A resample diagonalises the kept components and 12 more axes, and the others tilt them to first order. The
multiple of a pointwise interval is Student's, and eigenvalues are taken on the scale of the cube root.
"""
