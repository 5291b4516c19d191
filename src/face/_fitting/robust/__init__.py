"""`robust=True` changes only the first read: spikes become gaps, and outlying curves lose their weight.

`read.py` has the steps in order, and `spikes.py` and `outliers.py` the two tests.
"""
