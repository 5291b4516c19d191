"""Spaces and quadrature on awkward grids."""

import pickle

import numpy as np
import pytest

import face
from face._splines.basis import Basis
from face._splines.design import Design
from face._splines.quadrature import quadrature

from ..reference import assert_close


@pytest.mark.parametrize("estimator", [face.fit, face.ssmooth, face.ssvd])
@pytest.mark.filterwarnings("ignore:.*pass adaptive=True")  # rightly: most points share a knot interval
def test_wildly_uneven_grids(estimator):
    for seed in range(25):
        t = np.cumsum(np.random.default_rng(seed).lognormal(0, 4, 60))
        model = estimator(face.simulate.curves(1, 20, 60, seed=seed).Y, t)
        inner = model.eigenfunctions * model.weights @ model.eigenfunctions.T
        assert_close(inner, np.eye(model.n_components), 1e-11 * model.weights.max() / model.weights.min())


def test_holes_have_no_weight_and_uneven_grids_have_no_holes():
    t = np.concatenate([np.arange(50.0), [90], 200 + 2 * np.arange(50.0)])
    assert_close(quadrature(t[::-1])[::-1], quadrature(t))
    assert_close(quadrature(t)[[49, 51]], np.array([1.0, 2.0]))
    assert quadrature(t)[50] <= 2
    for uneven in np.logspace(-3, 6, 200), np.sort(np.random.default_rng(0).random(100_000)):
        assert_close(quadrature(uneven), np.gradient(uneven), 0)


def test_a_design_pickles_whole():
    t = np.linspace(0, 1, 30)
    design = Design(Basis(0.0, 1.0, (0.0, 0.5, 1.0), 3), t, 1).weighted(1 + t)
    assert_close(pickle.loads(pickle.dumps(design)).project(t), design.project(t), 0)
