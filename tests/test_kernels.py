"""Every kernel against a dense formula. They are called directly, so n_threads always starts threads."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

import face
from face._kernels import bspline, dense, detail, fill, gaps, projection, scan
from face._kernels.linalg import Eigensystem, solve_pencil
from face._splines.basis import Basis
from face._splines.design import Design, to_band, to_dense

from .reference import assert_close, assert_same_model

seeds, teams = st.integers(0, 2**32 - 1), st.integers(1, 4)
layouts = st.sampled_from(["C", "F", "strided", "reversed", "F strided"])
dtypes = st.sampled_from([np.float64, np.float32])
grids = st.tuples(
    st.sampled_from([1, 2, 3, 5, 63, 64, 65, 130, 700, 4200]),
    st.integers(1, 40),
    st.sampled_from([0, 1, 2, 3, 3, 3, 4, 7, 15]),
    st.sampled_from(["even", "uneven", "falling", "shuffled", "hole"]),
)
patterns = st.sampled_from(["scattered", "stretches", "all", "none"])


def make_design(rng, n_points, intervals, degree, kind):
    edges, t = np.linspace(0, 1, intervals + 1), np.linspace(0, 1, n_points)
    if kind != "even":
        edges = np.append(0, np.cumsum(rng.uniform(0.2, 1, intervals)))
        edges, t = edges / edges[-1], rng.random(n_points)
        t = {"shuffled": t, "falling": np.sort(t)[::-1], "hole": np.sort(0.4 * t + 0.6 * (t > 0.5))}.get(
            kind, np.sort(t)
        )
    basis = Basis(0.0, 1.0, tuple(edges), degree)
    return Design(basis, t), BSpline.design_matrix(t, basis.knots, degree).toarray()


def lay_out(Y, layout):
    if layout == "strided":
        return np.repeat(np.repeat(Y, 2, axis=0), 3, axis=1)[::2, ::3]
    if layout == "F strided":
        return np.asfortranarray(np.repeat(Y, 2, axis=0))[::2]
    return Y[::-1, ::-1].copy()[::-1, ::-1] if layout == "reversed" else np.array(Y, order=layout)


def make_gaps(rng, shape, pattern):
    if pattern == "stretches":
        return np.isnan(face.simulate.gaps(np.zeros(shape), width=0.3, seed=rng))
    return rng.random(shape) < {"scattered": 0.3, "all": 1, "none": 0}[pattern]


def pack(missing):
    padded = np.pad(missing, ((0, 0), (0, -missing.shape[1] % 64)))
    return np.packbits(padded, axis=1, bitorder="little").view("<u8")


@pytest.mark.parametrize("avx2", [False, True])
@given(seeds, grids, st.sampled_from([1, 2, 3, 8, 9, 17, 70]), layouts, dtypes, teams, st.booleans())
@example(0, (130, 5, 3, "even"), 4300, "F", np.float64, 2, True)
@example(0, (30, 5, 5, "uneven"), 2100, "F", np.float32, 1, False)
@example(0, (9000, 3, 3, "even"), 600, "C", np.float32, 2, False)
def test_projection(avx2, seed, grid, n_curves, layout, dtype, n_threads, skip_nan):
    if avx2 and not projection.HAS_AVX2:
        pytest.skip("this processor has no AVX2")
    rng = np.random.default_rng(seed)
    design, B = make_design(rng, *grid)
    Y, shift = rng.normal(size=(n_curves, len(B))).astype(dtype), rng.normal(size=len(B))
    Y[rng.random(Y.shape) < 0.2 * skip_nan] = np.nan
    rows = design.bands, design.first, design.run
    Z, squares, sums = projection.project(
        lay_out(Y, layout), shift, *rows, B.shape[1], skip_nan, n_threads, avx2
    )
    X = np.nan_to_num(Y - shift)
    assert_close(Z, X @ B, 1e-12)
    assert_close(squares, (X**2).sum(axis=1), 1e-12)
    assert_close(sums, X.sum(axis=0), 1e-12)


@given(seeds, grids, st.integers(0, 4))
def test_evaluation_and_derivatives(seed, grid, derivative):
    design, B = make_design(np.random.default_rng(seed), *grid)
    basis, identity = design.basis, np.eye(B.shape[1])
    expected = BSpline(basis.knots, identity, basis.degree)(design.t, derivative)
    assert_close(Design(basis, design.t, derivative).expand(identity).T, expected, 1e-10)


@given(seeds, grids, teams)
def test_banded_products(seed, grid, n_threads):
    rng = np.random.default_rng(seed)
    design, B = make_design(rng, *grid)
    (n_points, size), order = B.shape, design.order
    y, x, V = rng.normal(size=n_points), rng.normal(size=(5, size)), rng.normal(size=(size, size))
    starts = np.sort(np.append(rng.integers(0, n_points + 1, 4), [0, n_points]))
    grams, Z, curves, diagonal = (
        np.zeros((5, size, order)),
        np.zeros((5, size)),
        np.empty((5, n_points)),
        y * 0,
    )
    bspline.gram(design.bands, design.first, y, starts, grams, n_threads)
    bspline.adjoint(design.bands, design.first, design.run, y, starts, Z, order, n_threads)
    bspline.expand(design.bands, design.first, design.run, x, curves, order, n_threads)
    bspline.quadratic(design.bands, design.first, V, diagonal, order)
    for gram, z, part in zip(grams, Z, map(slice, starts[:-1], starts[1:]), strict=True):
        assert_close(to_dense(gram), B[part].T * y[part] @ B[part])
        assert_close(z, y[part] @ B[part])
    assert_close(curves, x @ B.T)
    assert_close(diagonal, np.sum(B @ V * B, axis=1))


@given(seeds, st.integers(1, 140), st.integers(1, 200), st.integers(0, 130), layouts, dtypes, patterns, teams)
def test_marking_and_counting_gaps(seed, n_curves, width, offset, layout, dtype, pattern, n_threads):
    missing = make_gaps(np.random.default_rng(seed), (n_curves, width), pattern)
    Y = np.where(missing, np.nan, np.finfo(dtype).max).astype(dtype)
    missing = np.pad(missing, ((0, 0), (offset, 0)))
    bits, counts = np.zeros_like(pack(missing)), [np.zeros(n, np.int64) for n in missing.shape]
    gaps.mark(lay_out(Y, layout), offset, bits, n_threads)
    gaps.count(bits, *counts)
    np.testing.assert_array_equal(bits, pack(missing))
    np.testing.assert_array_equal(np.concatenate(counts), np.append(missing.sum(axis=1), missing.sum(axis=0)))


@given(seeds, grids, st.sampled_from([1, 2, 7]), patterns, teams)
@example(0, (130, 3, 3, "even"), 1100, "stretches", 2)
def test_sums_over_gaps(seed, grid, n_curves, pattern, n_threads):
    rng = np.random.default_rng(seed)
    design, B = make_design(rng, *grid)
    missing = make_gaps(rng, (n_curves, len(B)), pattern)
    d, x, order = rng.normal(size=len(B)), rng.normal(size=(n_curves, B.shape[1])), design.order
    grams, Z, sums = np.zeros((*x.shape, order)), np.zeros((*x.shape, 1)), np.zeros(len(B))
    for out in grams, Z:
        gaps.project(pack(missing), design.bands, design.first, design.run, d, out, order, n_threads)
    gaps.expand(pack(missing), design.bands, design.first, x, sums, order, n_threads)
    assert_close(np.array([to_dense(gram) for gram in grams]), np.array([B.T * (d * m) @ B for m in missing]))
    assert_close(Z[..., 0], missing * d @ B)
    assert_close(sums, np.sum(missing * (x @ B.T), axis=0))


@given(seeds, st.integers(1, 20), st.integers(0, 5), patterns, teams)
def test_fill_is_the_conditional_distribution(seed, intervals, degree, pattern, n_threads):
    rng = np.random.default_rng(seed)
    design, B = make_design(rng, 50, intervals, degree, "uneven")
    root, Y = rng.normal(size=(B.shape[1],) * 2), rng.normal(size=(6, 50))
    missing, K = make_gaps(rng, Y.shape, pattern), B @ root @ root.T @ B.T + np.eye(50)
    hat = root @ np.linalg.solve(root.T @ B.T @ B @ root + np.eye(len(root)), root.T)
    Z, deficits = (Y * ~missing) @ B, np.array([to_band(B.T * m @ B, design.order) for m in missing])
    spread, expected_spread = fill.fill(deficits, hat, Z @ hat, Z, n_threads), np.zeros_like(hat)
    for y, m in zip(Y, missing, strict=True):
        gain = np.linalg.solve(K[~m][:, ~m], K[~m][:, m]).T
        y[m] = gain @ y[~m]
        expected_spread += B[m].T @ (K[m][:, m] - gain @ K[~m][:, m]) @ B[m]
    assert_close(Z, Y @ B, 1e-8)
    assert_close(spread, expected_spread, 1e-8)


@given(seeds, st.integers(3, 60), st.sampled_from([1.0, 1.4, 3.0]), st.integers(-8, 8), teams)
def test_scan_finds_the_minimum(seed, size, alpha, exponent, n_threads):
    rng, n_points = np.random.default_rng(seed), 2 * size + 5
    s = 10.0**exponent * np.maximum(np.arange(size) - 1.0, 0) ** 4
    energy = rng.chisquare(5, (6, size)) * (1 + 1e3 / np.arange(1, size + 1) ** rng.uniform(1, 5))
    outside = rng.chisquare(5 * (n_points - size), 6)

    def criterion(smoothing, i):
        kept = 1 / (1 + np.outer(smoothing, s))
        slack = np.maximum(n_points - alpha * kept.sum(axis=1), 1e-9)
        return (outside[i] + (1 - kept) ** 2 @ energy[i]) / slack**2

    for i, chosen in enumerate(scan.choose(s, energy, outside, n_points, alpha, n_threads)):
        assert (
            criterion(chosen, i) <= criterion(np.geomspace(1e-5 / s[-1], 1e5 / s[2], 2000), i).min() * 1.0001
        )


@given(seeds, st.integers(1, 50), st.integers(1, 200), st.integers(1, 200), teams)
def test_dense_products(seed, depth, rows, columns, n_threads):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(depth, rows)), rng.normal(size=(depth, columns))
    assert_close(dense.crossproduct(A, B, False, n_threads), A.T @ B)
    assert_close(dense.crossproduct(A, A, True, n_threads), A.T @ A)


@given(seeds, st.integers(2, 3000))
def test_detail_keeps_all_without_noise_and_nothing_under_it(seed, n_points):
    x = np.random.default_rng(seed).normal(size=n_points)
    assert detail.significant(x, 10.0) is None
    left = x - detail.significant(x, 0.0)  # the coarsest smooth, which is nearly flat
    assert np.ptp(left) < 0.15 * np.ptp(x) + 2 / n_points**0.5
    assert left.mean() == pytest.approx(x.mean(), abs=1e-9)


@given(seeds, st.integers(1, 40), st.booleans())
def test_eigensolvers(seed, size, mirrored):
    A, B = (M @ M.T + np.eye(size) for M in np.random.default_rng(seed).normal(size=(2, size, size)))
    if mirrored:
        A, B = A + A[::-1, ::-1], B + B[::-1, ::-1]
    values, vectors = solve_pencil(A, B)
    assert (np.diff(values) >= 0).all()
    assert_close(vectors.T @ A @ vectors, np.diag(values))
    assert_close(vectors.T @ B @ vectors, np.eye(size))
    system = Eigensystem(A)
    assert_close(system.values, np.linalg.eigvalsh(A)[::-1])
    for count in size // 4, size:
        assert_close(A @ system.vectors(count), system.vectors(count) * system.values[:count])


@pytest.mark.parametrize("gappy", [False, True])
def test_whole_fit_is_the_same_on_every_path(monkeypatch, gappy):
    Y = face.simulate.curves(1, 90, 6000, seed=0).Y
    Y = face.simulate.gaps(Y, seed=0) if gappy else Y
    expected = face.fit(Y, knots=30, n_threads=1)
    assert_same_model(face.fit(Y, knots=30, n_threads=2), expected)
    monkeypatch.setattr(face._kernels.threads, "USE_AVX2", False)
    assert_same_model(face.fit(np.asfortranarray(Y), knots=30), expected)


def test_failure_to_allocate_is_a_memory_error():
    code = """
import numpy as np, face
from face._kernels import projection
Y, design = np.broadcast_to(np.zeros(8), (2**45, 8)), face.Smoother(np.arange(8.0))._space.design
for call in lambda: face.fit(Y), lambda: design.project_block(Y, np.zeros(8), slice(None), False):
    try:
        call()
    except MemoryError:
        print("refused")
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["refused"] * 2
