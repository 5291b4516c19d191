"""The paper's designs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import face

from .reference import assert_close


def test_designs_have_their_covariances():
    t = np.arange(1, 401) / 400
    for case, K in (3, np.minimum.outer(t, t)), (4, np.minimum.outer(t, t) - np.outer(t, t)):
        data = face.simulate.curves(case, 2, 400)
        assert_close(data.eigenfunctions.T * data.eigenvalues @ data.eigenfunctions, K, 0.01)
    assert_allclose(face.simulate.curves(5, 2, 400).eigenvalues[:3], [0.209, 0.179, 0.143], atol=1e-3)
    for case in range(1, 6):
        data = face.simulate.curves(case, 2000, 400, seed=0)
        assert_close(data.eigenfunctions[:3] @ data.eigenfunctions[:3].T / 400, np.eye(3), 0.03)
        assert np.var(data.Y - data.signal) == pytest.approx(data.noise_variance, rel=0.01)
        # The signal's variance has a standard error of at most 3%.
        assert np.var(data.signal) == pytest.approx(data.noise_variance, rel=0.12)
        assert 0.11 < np.isnan(face.simulate.gaps(data.Y, seed=0)).mean() < 0.135
        assert_close(face.simulate.curves(case, 2000, 400, seed=0).Y, data.Y, 0)
