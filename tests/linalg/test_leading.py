"""The leading pairs of X M X', by either route, against the dense eigenproblem."""

import numpy as np
import pytest

from face._linalg import leading
from face._linalg.leading import Span, leading_pairs

from ..reference import assert_close, assert_same_functions


class Dense:
    """An `Operator` of a few strong components in unit noise, which counts its reads."""

    def __init__(self, shape, rank):
        self.rng = rng = np.random.default_rng(0)
        self.shape, self.n_reads = shape, 0
        scores = rng.normal(size=(shape[0], rank)) * np.geomspace(4, 1, rank)
        self.X = scores @ rng.normal(size=(rank, shape[1])) + rng.normal(size=shape)
        self.M = np.diag(rng.uniform(0.5, 1, shape[1])) + 1 / shape[1]

    def times_data(self, rows):
        self.n_reads += 1
        return rows @ self.X

    def times_transpose(self, rows):
        self.n_reads += 1
        return rows @ self.X.T

    def times_metric(self, rows):
        return rows @ self.M

    def arbitrary_rows(self, count):
        return self.rng.normal(size=(count, self.shape[1]))

    def row_gram(self):
        return self.X @ self.M @ self.X.T

    def column_gram(self):
        return self.X.T @ self.X

    def under_metric(self, products):
        root = np.linalg.cholesky(self.M).T
        return root @ products @ root.T, root

    def limits(self, count):
        return np.full(count, 1.5 * np.sqrt(self.shape).sum() ** 2)

    def span_of(self, rows):
        vectors = np.linalg.qr(rows.T)[0].T
        return Span(vectors, vectors @ self.X)

    def dense_pairs(self):
        values, vectors = np.linalg.eigh(self.row_gram())
        return values[::-1], vectors.T[::-1]


@pytest.fixture
def _always_iterate(monkeypatch):
    monkeypatch.setattr(leading, "_is_gram_cheaper", lambda shape, n_pairs: False)


@pytest.mark.parametrize("shape", [(60, 200), (200, 60)])
@pytest.mark.parametrize(("n_limits", "n_least", "count"), [(20, 1, 6), (4, 1, 4), (20, 9, 9)])
def test_the_gram_matrix_of_either_side(shape, n_limits, n_least, count):
    operator = Dense(shape, 6)
    values, span = leading_pairs(operator, operator.limits(n_limits), n_least, n_limits, Span.empty(shape))
    expected, vectors = operator.dense_pairs()
    assert_close(values, expected[:count])
    assert_same_functions(span.vectors, vectors[:count], 1e-8)
    assert_close(span.images, span.vectors @ operator.X)


@pytest.mark.usefixtures("_always_iterate")
@pytest.mark.parametrize("shape", [(200, 500), (500, 200)])
@pytest.mark.parametrize("rank", [1, 4, 19])
def test_iteration_finds_all_the_pairs_from_a_poor_start(shape, rank):
    operator = Dense(shape, rank)
    start = operator.span_of(operator.rng.normal(size=(4, shape[0])))
    values, span = leading_pairs(operator, operator.limits(30), 1, 30, start)
    assert values == pytest.approx(operator.dense_pairs()[0][:rank], rel=0.01)
    assert_close(span.vectors @ span.vectors.T, np.eye(rank))
    assert_close(span.images, span.vectors @ operator.X)


@pytest.mark.usefixtures("_always_iterate")
def test_a_good_start_takes_one_read():
    operator = Dense((200, 500), 3)
    values, vectors = operator.dense_pairs()
    found = leading_pairs(operator, operator.limits(30), 1, 30, operator.span_of(vectors[:4]))[0]
    assert_close(found, values[:3])
    assert operator.n_reads == 1


@pytest.mark.usefixtures("_always_iterate")
def test_a_long_iteration_does_not_depend_on_the_order_of_the_rows():
    """Many close eigenvalues take many steps, in which residuals become nearly dependent."""

    def values_in(order):
        operator = Dense((400, 500), 1)
        operator.X = (operator.X * np.geomspace(3, 1, 500))[order]
        start = operator.span_of(operator.rng.normal(size=(4, 400))[:, order])
        return leading_pairs(operator, 0.7 * operator.limits(200), 1, 200, start)[0]

    values = values_in(np.arange(400))
    assert len(values) > 30
    assert_close(values_in(np.arange(400)[::-1]), values, 1e-9)
