"""Several channels: each is estimated alone, and one eigenproblem joins them.

`fit.py` chooses among `plain.py`, `adaptive.py` and `sparse.py`, which share the eigenproblem of `joint.py`.
Compare Happ and Greven (2018), Journal of the American Statistical Association 113, 649-659.
"""
