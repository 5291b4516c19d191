"""Dense linear algebra: products, the forms that a covariance takes, and their eigenpairs.

`decompose.py` finds those of a covariance that is in memory, and `leading.py` those of curves that are read.
"""
