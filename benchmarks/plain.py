"""The J x J sandwich smoother that FACE replaces, in plain NumPy and SciPy."""

import numpy as np
from scipy.sparse.linalg import eigsh

from asv_benches.plain import PlainFace


def sandwich(Y, knots=100):
    """Form the J x J covariance, smooth it to S K S, and take its three leading eigenpairs."""
    plain, centred = PlainFace(Y.shape[1], knots), Y - Y.mean(axis=0)
    K, basis = centred.T @ centred / len(Y), plain.B @ plain.A
    inner = basis.T @ K @ basis
    kept = plain.shrinkage(inner.diagonal(), K.trace())
    values, vectors = eigsh(basis @ (inner * np.outer(kept, kept)) @ basis.T, 3)
    return values[::-1] / Y.shape[1], vectors.T[::-1] * np.sqrt(Y.shape[1])
