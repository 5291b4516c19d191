"""The kernels that read curves, against dense formulas. n_threads always starts threads here."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

import face
from face._fitting.adaptive.domain import Differences
from face._kernels import bands, gaps, gather, inpaint, posterior, projection, runtime, spikes, thin
from face._splines.band import outer_band, to_band, to_dense
from face._splines.basis import Basis
from face._splines.design import Design
from face._splines.lattice import Lattice

from ..reference import assert_close, assert_same_model

seeds, teams = st.integers(0, 2**32 - 1), st.integers(1, 4)
forms = st.sampled_from(["lean", "gaps", "weighted"])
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


@given(seeds, grids, st.sampled_from([1, 2, 3, 8, 9, 17, 70]), layouts, dtypes, teams, forms)
@example(0, (130, 5, 3, "even"), 4300, "F", np.float64, 2, "weighted")
@example(0, (30, 5, 5, "uneven"), 2100, "F", np.float32, 1, "lean")
@example(0, (9000, 3, 3, "even"), 600, "C", np.float32, 2, "lean")
def test_projection(seed, grid, n_curves, layout, dtype, n_threads, form):
    rng = np.random.default_rng(seed)
    design, B = make_design(rng, *grid)
    Y, shift = rng.normal(size=(n_curves, len(B))).astype(dtype), rng.normal(size=len(B))
    Y[rng.random(Y.shape) < 0.2 * (form != "lean")] = np.nan
    weighted = form == "weighted"
    weights, precision = (rng.random(n) if weighted else np.ones(n) for n in Y.shape)
    given_weights = (weights, precision) if weighted else (None, None)
    bits = None if form == "lean" else pack(np.zeros(Y.shape, bool))
    Z, by_row, by_column = projection.project(
        lay_out(Y, layout), shift, *given_weights, bits, design.kernel, 0, n_threads
    )
    X = np.nan_to_num(Y - shift)
    assert_close(Z, X * precision @ B, 1e-12)
    assert bits is None or (bits == pack(np.isnan(Y))).all()
    assert_close(by_row, X**2 @ precision * weighted, 1e-12)
    assert_close(by_column[0], weights @ X, 1e-12)
    assert_close(by_column[1], weights @ X**2, 1e-12)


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
    V = V @ V.T
    starts = np.sort(np.append(rng.integers(0, n_points + 1, 4), [0, n_points]))
    grams = design.kernel.grams(y, starts, order, n_threads)
    Z = design.kernel.project_ragged(y, starts, n_threads)
    for gram, z, part in zip(grams, Z, map(slice, starts[:-1], starts[1:]), strict=True):
        assert_close(to_dense(gram), B[part].T * y[part] @ B[part])
        assert_close(z, y[part] @ B[part])
    assert_close(outer_band(x.T, 2 * x.T, order), to_band(2 * x.T @ x, order))
    assert_close(design.project(y), y @ B)
    assert_close(design.kernel.expand(x, n_threads), x @ B.T)
    assert_close(design.variance(to_band(V, order)), np.sum(B @ V * B, axis=1))


@given(seeds, st.integers(1, 140), st.integers(1, 400), st.integers(0, 130), layouts, dtypes, patterns, teams)
@example(0, 600, 70, 0, "C", np.float64, "all", 2)
@example(0, 9, 9001, 37, "C", np.float32, "scattered", 2)
@example(0, 2100, 333, 63, "F", np.float64, "scattered", 2)
def test_marking_and_counting_gaps(seed, n_curves, width, offset, layout, dtype, pattern, n_threads):
    rng = np.random.default_rng(seed)
    design = make_design(rng, offset + width, 3, 3, "even")[0]
    missing = make_gaps(rng, (n_curves, width), pattern)
    Y = np.where(missing, np.nan, np.finfo(np.float32).max).astype(dtype)
    missing = np.pad(missing, ((0, 0), (offset, 0)))
    bits = np.zeros_like(pack(missing))
    arrays = lay_out(Y, layout), np.zeros(width), None, None, bits
    projection.project(*arrays, design.kernel, offset, n_threads)
    np.testing.assert_array_equal(bits, pack(missing))
    np.testing.assert_array_equal(gaps.count_by_curve(bits), missing.sum(axis=1))
    np.testing.assert_array_equal(
        gaps.count_by_point(bits, np.arange(len(bits), dtype=np.int64))[: offset + width], missing.sum(axis=0)
    )


@given(seeds, grids, st.sampled_from([1, 2, 7]), patterns, teams)
@example(0, (130, 3, 3, "even"), 1100, "stretches", 2)
def test_sums_over_gaps(seed, grid, n_curves, pattern, n_threads):
    rng = np.random.default_rng(seed)
    design, B = make_design(rng, *grid)
    missing = make_gaps(rng, (n_curves, len(B)), pattern)
    rows = rng.permutation(n_curves)
    d, x = rng.normal(size=(1, len(B))), rng.normal(size=(n_curves, B.shape[1], 1))

    def run(kind, per_curve, per_point):
        fixed = pack(missing), rows, design.bands, design.first, design.run, design.order
        gaps.sum_gaps(kind, *fixed, per_curve, per_point, n_threads)
        return per_curve, per_point.sum(axis=0)

    grams = run(gaps.GRAMS, np.zeros((*x.shape[:2], design.width)), d)[0]
    assert_close(
        np.array([to_dense(gram) for gram in grams]), np.array([B.T * (d * m) @ B for m in missing[rows]])
    )
    assert_close(run(gaps.PROJECTIONS, np.zeros(x.shape), d)[0][..., 0], missing[rows] * d @ B)
    assert_close(
        run(gaps.SPLINES, x, np.zeros((n_threads, len(B))))[1],
        np.sum(missing[rows] * (x[..., 0] @ B.T), axis=0),
    )
    assert_close(
        run(gaps.WEIGHTS, x[:, :1].copy(), np.zeros((n_threads, len(B))))[1], x[:, 0, 0] @ missing[rows]
    )


@given(
    seeds,
    st.integers(1, 20),
    st.integers(0, 5),
    st.integers(0, 11),
    st.booleans(),
    patterns,
    teams,
)
def test_posterior_is_the_conditional_distribution(seed, intervals, degree, rank, banded, pattern, n_threads):
    rng = np.random.default_rng(seed)
    design, B = make_design(rng, 50, intervals, degree, "uneven")
    size, width = B.shape[1], design.width
    L, mean, Y, weights = (
        rng.normal(size=(size, rank)),
        rng.normal(size=size),
        rng.normal(size=(6, 50)),
        rng.random(6),
    )
    factor = np.triu(np.tril(rng.normal(0, 0.3, (size, size)), width - 1)) + 2 * np.eye(size)
    prior = L @ L.T + banded * np.linalg.inv(factor.T @ factor)
    missing = make_gaps(rng, Y.shape, pattern)
    grams = np.array([to_band(B.T * m @ B, width) for m in missing])
    precision = to_band(factor.T @ factor, width) if banded else None
    problem = L, precision, mean, design.gram_band, grams, (Y * ~missing) @ B
    directions = rng.normal(size=(size, intervals % 7))
    means, filled, terms, scatter, covariances, scores, informations, hidden = posterior.condition(
        *problem, weights, width + 2, True, None, directions, n_threads
    )
    earlier = np.eye(rank) + 0.2 * np.arange(6.0)[:, None, None]
    with_earlier = posterior.condition(*problem, None, 0, True, earlier, None, n_threads)[6]
    np.testing.assert_allclose(with_earlier - earlier, informations - np.eye(rank), atol=1e-8)

    expected_scatter = np.zeros((size, size))
    for i, (y, m) in enumerate(zip(Y, missing, strict=True)):
        own, lacking, e = B[~m], B[m].T @ B[m], y[~m] - B[~m] @ mean
        K = own @ prior @ own.T + np.eye(len(own))
        gain = np.linalg.solve(K, own @ prior).T
        x, C = mean + gain @ e, prior - gain @ own @ prior
        squares = y[~m] @ y[~m]
        gains = squares - np.sum((y[~m] - own @ x) ** 2), squares - e @ np.linalg.solve(K, e)
        np.testing.assert_allclose(terms[i, [0, 1, 3]], [*gains, np.trace(own @ C @ own.T)], atol=1e-8)
        np.testing.assert_allclose(means[i], x, atol=1e-9)
        np.testing.assert_allclose(filled[i], y[~m] @ own + lacking @ x, atol=1e-8)
        np.testing.assert_allclose(covariances[i], to_band(C, width + 2), atol=1e-9)
        along = directions.T @ (lacking + lacking @ C @ lacking) @ directions
        np.testing.assert_allclose(hidden[i], along, atol=1e-7)
        seen = own @ L
        np.testing.assert_allclose(scores[i], seen.T @ np.linalg.solve(K, e), atol=1e-9)
        information = np.eye(rank) + seen.T @ np.linalg.solve(K - seen @ seen.T, seen)
        np.testing.assert_allclose(informations[i], information, atol=1e-7)
        assert banded or terms[i, 2] == pytest.approx(np.linalg.slogdet(K)[1], abs=1e-8)
        expected_scatter += weights[i] * (lacking + lacking @ C @ lacking)
    assert_close(scatter, expected_scatter, 1e-8)


@given(
    seeds,
    st.tuples(st.sampled_from([1, 2, 3, 7, 30, 300]), st.sampled_from([2, 3, 5, 9, 130, 700, 4200])),
    st.integers(1, 21),
    layouts,
    dtypes,
    st.booleans(),
    teams,
)
@example(0, (30, 700), 3, "C", np.float64, True, 1)
@example(0, (30, 4200), 8, "C", np.float64, False, 2)
def test_thin_products(seed, shape, n_factors, layout, dtype, sum_curves, n_threads):
    rng = np.random.default_rng(seed)
    Y, shift = rng.normal(size=shape).astype(dtype), rng.normal(size=shape[1])
    X = Y - shift
    found = partial(thin.multiply, lay_out(Y, layout), shift)
    assert_thin(rng, found, X, np.pad(np.diff(X, 2), ((0, 0), (1, 1))), n_factors, sum_curves, n_threads)


def assert_thin(rng, multiply, X, bends, n_factors, sum_curves, *settings, stencil=None):
    """With no sums, with the squares, and with the second differences too."""
    if not sum_curves:
        X, bends = X.T, bends.T
    factors, weights, across = (
        rng.normal(size=(n_factors, len(X))),
        rng.random(len(X)),
        rng.random(X.shape[1]),
    )
    close = partial(np.testing.assert_allclose, rtol=1e-10, atol=1e-10)
    close(multiply(factors, sum_curves, *settings)[0], factors @ X)
    close(multiply(factors, sum_curves, *settings, weights)[1][0], weights @ X**2)
    products, sums, cross_sums = multiply(factors, sum_curves, *settings, weights, across, stencil)
    close(products, factors @ X)
    close(sums, weights @ np.array([X, bends]) ** 2)
    close(cross_sums, bends**2 @ across)
    _, without_squares, same = multiply(factors, sum_curves, *settings, weights, across, stencil, False)
    close(without_squares[1], sums[1])
    close(same, cross_sums)


@given(
    seeds,
    st.tuples(st.sampled_from([1, 3, 13, 30]), st.sampled_from([3, 9, 40]), st.sampled_from([2, 7, 130])),
    dtypes,
    st.booleans(),
    teams,
)
def test_thin_products_with_a_stencil(seed, shape, dtype, sum_curves, n_threads):
    rng = np.random.default_rng(seed)
    mask = (rng.random(shape[1:]) < rng.choice([0.8, 1])) | (np.arange(shape[1]) < 3)[:, None]
    lattice = Lattice([np.arange(float(n)) for n in shape[1:]], [None, None], mask)
    stencil = Differences.between(1, lattice.neighbours[0], lattice.is_inner[0]).stencil
    Y, shift = rng.normal(size=(shape[0], lattice.size)).astype(dtype), rng.normal(size=lattice.size)
    X = Y - shift
    bends = np.pad(np.nan_to_num(np.diff(lattice.images(X), 2, axis=1)), ((0, 0), (1, 1), (0, 0)))[:, mask]
    assert_thin(rng, partial(thin.multiply, Y, shift), X, bends, 5, sum_curves, n_threads, stencil=stencil)


@given(seeds, st.integers(0, 9), st.integers(1, 40), dtypes, teams)
def test_gathered_runs(seed, n_rows, n_columns, dtype, n_threads):
    rng = np.random.default_rng(seed)
    Y, mask = rng.normal(size=(n_rows, n_columns)).astype(dtype), rng.random(n_columns) < 0.7
    runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    np.testing.assert_array_equal(gather.gather(Y, runs, n_threads), Y[:, mask], strict=True)


@given(seeds, st.sampled_from([(1, 9), (6, 7), (3, 4, 5)]), st.integers(1, 5))
def test_inpainting_gives_the_conditional_distribution(seed, shape, n_columns):
    rng = np.random.default_rng(seed)
    lattice = Lattice([np.arange(float(n)) for n in shape], [None] * len(shape), np.ones(shape, bool))
    sides = lattice.neighbours.reshape(-1, lattice.size)
    couplings, identity = rng.uniform(0, 20, len(sides) // 2).repeat(2), np.eye(lattice.size)
    C = identity + sum(
        beta * (identity - identity[side]) for beta, side in zip(couplings, sides, strict=True)
    )
    L, images = rng.normal(size=(lattice.size, n_columns - 1)), rng.normal(size=(3, lattice.size))
    missing = rng.random(images.shape) < np.c_[[0, 0.5, 0.8]]
    images[missing] = 0
    pixels, starts = np.nonzero(missing)[1].copy(), np.append(0, missing.sum(axis=1).cumsum())
    model = L, C @ L, np.eye(n_columns - 1) + L.T @ C @ L, np.linalg.norm(L, axis=0), sides, couplings
    scores, covariances, fills = inpaint.condition(
        images, images @ C @ L, pixels, starts, *model, 1e-12, 1000, 2
    )

    K = L @ L.T + np.linalg.inv(C)
    for i, (y, gap) in enumerate(zip(images, missing, strict=True)):
        inverse, own = np.linalg.inv(K[~gap][:, ~gap]), fills[starts[i] : starts[i + 1]]
        np.testing.assert_allclose(scores[i], L[~gap].T @ inverse @ y[~gap], atol=1e-7)
        np.testing.assert_allclose(
            covariances[i], np.eye(n_columns - 1) - L[~gap].T @ inverse @ L[~gap], atol=1e-7
        )
        np.testing.assert_allclose(own[:, 0], K[gap][:, ~gap] @ inverse @ y[~gap], atol=1e-7)
        of_field = np.linalg.inv(C[gap][:, gap])
        variances = np.diag(K[gap][:, gap] - K[gap][:, ~gap] @ inverse @ K[~gap][:, gap] - of_field)
        np.testing.assert_allclose(own[:, 1], variances, atol=1e-7)
        np.testing.assert_allclose(own[:, 2], of_field.sum(axis=1), atol=1e-7)


@given(seeds, st.integers(1, 70), st.integers(30, 200), st.integers(1, 5), layouts, dtypes, teams)
def test_spikes_on_slopes_are_found_and_nothing_else(
    seed, n_curves, n_points, width, layout, dtype, n_threads
):
    rng = np.random.default_rng(seed)
    clean = rng.normal(0, 5, (n_curves, 1)) * np.arange(n_points) + rng.uniform(
        -0.1, 0.1, (n_curves, n_points)
    )
    offsets = np.arange(n_points) - rng.integers(0, n_points, (n_curves, 1))
    planted = (offsets >= 0) & (offsets < width)
    Y = lay_out((clean + 50 * planted).astype(dtype), layout)
    bits, roughness = spikes.find(Y, np.full((2, n_points), 5.0), n_threads)
    assert (roughness < 0.06).all()
    for test in np.flatnonzero(np.array(spikes.WIDTHS) >= width):
        np.testing.assert_array_equal(bits[test], pack(planted))
        heights = spikes.heights(Y, np.arange(n_points), test)[..., 0]
        np.testing.assert_allclose(heights, 50 * planted, atol=3)


@given(seeds, grids, st.integers(1, 9), st.booleans(), teams)
def test_projections_of_a_few_rows(seed, grid, n_rows, is_weighted, n_threads):
    rng = np.random.default_rng(seed)
    design, B = make_design(rng, *grid)
    rows, weights = rng.normal(size=(n_rows, len(B))), rng.random(len(B)) if is_weighted else None
    expected = (rows * weights if is_weighted else rows) @ B
    assert_close(design.kernel.project_rows(rows, weights, n_threads), expected)


@pytest.mark.parametrize("gappy", [False, True])
@pytest.mark.parametrize("adaptive", [False, True])
def test_whole_fit_is_the_same_on_every_path(gappy, adaptive):
    Y = face.simulate.curves(1, 90, 6000, seed=0).Y
    fit = partial(face.fit, knots=30, adaptive=adaptive)
    Y, used = face.simulate.gaps(Y, seed=0) if gappy else Y, runtime.uses_avx2()
    expected = fit(Y, n_threads=1)
    assert_same_model(fit(Y, n_threads=2), expected)
    runtime.allow_avx2(not used)
    try:
        assert_same_model(fit(np.asfortranarray(Y)), expected)
    finally:
        runtime.allow_avx2(used)


@pytest.mark.parametrize("instruction_set", ["baseline"], indirect=True)  # it runs in another process
def test_failure_to_allocate_is_a_memory_error():
    code = """
import numpy as np, face
from face._kernels import projection
Y, design = np.broadcast_to(np.zeros(8), (2**45, 8)), face.Smoother(np.arange(8.0))._space.design
for call in lambda: face.fit(Y), lambda: design.project_block(Y, np.zeros(8), slice(None), None):
    try:
        call()
    except MemoryError:
        print("refused")
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["refused"] * 2


@given(seeds, st.integers(0, 9), st.integers(1, 70), dtypes, patterns, teams)
def test_fill_puts_values_into_the_gaps(seed, n_curves, n_points, dtype, pattern, n_threads):
    rng = np.random.default_rng(seed)
    missing = make_gaps(rng, (n_curves + 1, n_points), pattern)
    whole = rng.normal(size=missing.shape).astype(dtype)
    Y = np.where(missing, np.nan, whole)[::-1]
    values = whole[::-1][missing[::-1]].astype(float)
    starts = np.append(0, missing[::-1].sum(axis=1).cumsum())
    np.testing.assert_array_equal(gaps.fill(Y, values, starts, n_threads), whole[::-1])
    assert gaps.fill(Y * np.nan, values, starts, n_threads) is None or missing.all()


@given(seeds, st.integers(1, 9), teams)
def test_half_widths_interpolate_their_margins(seed, n_curves, n_threads):
    rng = np.random.default_rng(seed)
    offsets, variances = rng.normal(size=(n_curves, 30)), rng.exponential(size=(n_curves, 30))
    variances[:, 0] = 0
    factors, margins = rng.uniform(1, 3, n_curves), rng.uniform(1, 2, (n_curves, 5))
    widths = offsets.copy()
    bands.widen(widths, variances, factors, margins, 0.5, n_threads)
    for width, offset, deviation, row in zip(
        widths, abs(offsets), np.sqrt(factors[:, None] * variances), margins, strict=True
    ):
        assert_close(
            width, offset + deviation * np.interp(offset / (deviation + 1e-99), 0.5 * np.arange(5), row)
        )
