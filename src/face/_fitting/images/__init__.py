"""Images, which the adaptive estimator takes as curves on a lattice. `fit.py` has the whole fit."""
