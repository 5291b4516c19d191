"""The pass: curves from memory, files or Dask are read once, into sums of c numbers for each curve.

This is the only layer that reads the values of Y.
"""
