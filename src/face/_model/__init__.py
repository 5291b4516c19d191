"""A fitted model and what it predicts: mean, components, prior, posterior, scores and bands.

Everything is in spline coefficients. Nothing here estimates, or knows which estimator made the model.
"""
