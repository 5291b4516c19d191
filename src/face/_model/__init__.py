"""A fitted model, and what it predicts. Nothing here estimates, or knows which estimator made the model.

model, mean, components   what a `Model` consists of; `channels` joins the models of several lines
posterior, correlated     the Gaussian prior of a curve, and its posterior given any of its points
prediction                a `Predictor` gives scores, fills and signals; `levels` and `images` have its kin
bands, limits             how far a signal may be from its prediction, and a curve from the model
replicates                the bootstrap's intervals
"""
