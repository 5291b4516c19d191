"""Dense linear algebra: products, the forms that a covariance takes, and one decomposer for them all."""
