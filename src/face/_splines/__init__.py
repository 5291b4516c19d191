"""B-splines: the basis, its design matrix at given times, and the space that diagonalises the smoother.

Nothing here depends on the values of the curves.
"""
