"""Several channels, which are lines laid end to end. `fit.py` has the whole fit.

The adaptive estimator takes the lines as one domain. The other two estimate each line alone, so they are
joined afterwards: `paper.py` by one eigenproblem of the lines' coordinates, and `sparse.py` by the
correlations of their scores. Compare Happ and Greven (2018), Journal of the American Statistical Association
113, 649-659.
"""
