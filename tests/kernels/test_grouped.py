"""The normal equations of groups with random intercepts, against dense formulas."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from face._kernels import grouped

from ..reference import assert_close
from .test_loops import seeds, teams


@given(
    seeds,
    teams,
    st.sampled_from([2, 9, 70, 4100]),
    st.sampled_from([0.0, 2.5]),
    st.sampled_from([0, 0.002, 0.4]),
    st.sampled_from(["f8", "f4"]),
    st.sampled_from("CF"),
)
def test_the_sums_of_each_batch(seed, n_threads, n_points, ratio, missing, dtype, order):
    rng = np.random.default_rng(seed)
    codes, batches = rng.permutation(np.r_[:5, rng.integers(5, size=12)]), rng.integers(2, size=5)
    X, shift = rng.normal(size=(17, rng.integers(1, 4))), rng.normal(size=n_points)
    is_seen = rng.random((17, n_points)) >= missing
    Y = np.where(is_seen, rng.normal(size=is_seen.shape), np.nan).astype(dtype, order)
    bits = np.packbits(np.pad(~is_seen, ((0, 0), (0, -n_points % 64))), 1, "little").view("<u8")
    members, starts = np.argsort(codes), np.append(0, np.bincount(codes).cumsum())
    layout = X, members, starts, batches, ratio, bits if missing else None

    products = np.zeros((X.shape[1], 2, n_points))
    top, left = rng.integers(1, 17), rng.integers(1, n_points)
    for rows in slice(0, top), slice(top, 17):
        for columns in slice(0, left), slice(left, n_points):
            block, groups = Y[rows, columns], np.unique(codes[rows])
            grouped.add_products(
                block, rows.start, columns.start, shift, *layout, groups, products, n_threads
            )

    def weighted(seen, batch):
        seen = seen & (batches[codes] == batch)
        inverse = np.linalg.inv(np.eye(seen.sum()) + ratio * np.equal.outer(codes[seen], codes[seen]))
        return seen, X[seen].T @ inverse

    whole = [factor @ X[seen] for seen, factor in (weighted(True, batch) for batch in (0, 1))]
    grams = np.repeat(np.array(whole)[..., None], n_points - 1, axis=3)
    grouped.remove_gaps(grams, 1, *layout)
    for j in 1, left, n_points - 1:
        for batch in 0, 1:
            seen, factor = weighted(is_seen[:, j], batch)
            assert_close(1 + products[:, batch, j], 1 + factor @ (Y[seen, j] - shift[j]))
            assert_close(1 + grams[batch, :, :, j - 1], 1 + factor @ X[seen])
