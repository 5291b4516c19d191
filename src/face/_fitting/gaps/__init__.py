"""Incomplete curves (the paper's section 4.2): an EM loop that gives the moments which step 3 would have.

`loop.py` has the loop, `folds.py` its two steps, and `observed.py` what no iteration changes.

The pass leaves z = B'y over the observed points, and one bit for each value. The bits give the missing Gram
M, the banded B'B of a curve's gaps. Had the curve been complete, its projection would have the expectation z
+ M E[x | y], and the covariance M + M Cov[x | y] M. The E step sums those moments for each of two to four
folds, which go by size and not by row. The M step estimates each fold's mean and prior from the others' sums.

An iteration costs nothing in J. Only refining the column means goes back to the bits, at most three times.
"""
