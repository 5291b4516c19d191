"""`robust=True` changes only the first read: spikes become gaps, and outlying curves lose their weight.

`read.py` has the steps in order, and `spikes.py` and `outliers.py` the two tests.

A value is a spike if it is far from a robust line through the seven values around it, and at most one of
those is too. The limit continues the local tail of such distances, so it is about 7σ for normal noise, and
more for skewed counts or coarsely rounded curves.

At most a quarter of the curves can be left out. If over an eighth would be, and at least eight, those that
are ordinary under the components of all the curves are another regime, and stay.
"""
