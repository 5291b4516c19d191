"""B-splines: the basis, its design matrix at given times, and the space that diagonalises the smoother.

These are set up from the grid alone, and then smooth or project whatever they are given.
"""
