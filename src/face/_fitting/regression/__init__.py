"""Curves on covariates. docs/method.md has the reasons, and `fit.py` the steps.

`study.py` prepares the covariates and the groups, and `checks.py` refuses some. `pointwise.py` solves the
regression at each point, and `smoothing.py` smooths its effects. Both overwrite one array, which is large.
`_model/terms.py` then gives the bands and the tests.
"""
