"""`fit_images`: the steps of `adaptive/`, on the pixels of a lattice.

cells      the coarse cells that stand in for the splines of the first pass
domain     which pixels are neighbours
smoother   Whittaker's along each axis in turn, with a λ for each loading and axis
prior      the components and a field of what they leave, which fill gaps
fit        the whole fit

The smoothest axis is smoothed last, and has the moving windows. A line of the smoother crosses only holes of
up to 8 pixels. The loop for gaps is that of adaptive fits, started from the field alone.
"""
