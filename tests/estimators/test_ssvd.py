"""SSVD."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import face

from .. import reference
from ..reference import assert_same_functions

UNEVEN = 3 + np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 40))


@pytest.mark.parametrize("n_curves", [25, 90])
def test_ssvd_smooths_the_singular_vectors(n_curves):
    Y = face.simulate.curves(1, n_curves, 40, seed=0).Y + 50
    model = face.ssvd(Y, UNEVEN, smoothing=2.0, n_components=3)
    values, functions = reference.eigenpairs(np.cov(Y.T, bias=True), UNEVEN)
    root = np.sqrt(model.weights)
    expected = (
        np.linalg.qr(root[:, None] * (reference.spline_matrix(UNEVEN, 2.0) @ functions[:3].T))[0].T / root
    )
    assert_allclose(model.eigenvalues, values[:3], rtol=1e-9)
    assert_same_functions(model.eigenfunctions, expected, 1e-7)


def test_ssvd_counts_components(data):
    assert face.ssvd(data.Y).n_components == face.ssvd(data.signal).n_components == 3
    assert face.ssvd(data.Y - data.signal).n_components == 1
