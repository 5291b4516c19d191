"""A small version of the paper's tables, and the benchmarks' baselines."""

import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

import face
from asv_benches.against_pca import gram_pca, lanczos_pca, serial_gram_pca
from asv_benches.common import like_measured
from asv_benches.kernels import Kernels
from asv_benches.plain import PlainFace
from benchmarks import paper, report
from benchmarks.plain import sandwich

from .reference import assert_close


@pytest.mark.parametrize("case", range(1, 6))
def test_a_small_version_of_the_papers_tables(case):
    results = paper.simulate(case, 15)
    for name, published in paper.PUBLISHED.items():
        assert not paper.compare(results[name], published[case - 1])[2].any()
    assert_allclose(results["noise"].mean(axis=0), 1, atol=0.05)


@pytest.mark.parametrize("n_curves", [50, 150])
def test_the_benchmarks_baselines_do_the_same_job(n_curves):
    Y = face.simulate.curves(1, n_curves, 600, seed=0).Y
    model, (mean, values, functions, scores) = face.fit(Y), PlainFace(600).fit(Y)
    assert_close(mean + scores @ functions, model.predict(Y), 0.02)
    assert_close(values, model.eigenvalues, 1e-3)
    assert_close(sandwich(Y)[0], model.eigenvalues[:3], 1e-3)


@pytest.mark.parametrize("solver", [gram_pca, serial_gram_pca])
@pytest.mark.parametrize("n_components", [4, None])
@pytest.mark.parametrize("shape", [(30, 200), (200, 30)])
def test_the_gram_pca_is_pca(solver, n_components, shape):
    Y = like_measured(*shape)
    pca = PCA(n_components or 0.99, svd_solver="full")
    expected = pca.inverse_transform(pca.fit_transform(Y)) - pca.mean_
    vectors, products = solver(Y, n_components)
    assert_close(vectors @ products, expected if shape[0] < shape[1] else expected.T)


@pytest.mark.parametrize("shape", [(30, 200), (200, 30)])
def test_the_lanczos_pca_is_pca(shape):
    Y = like_measured(*shape)
    pca = PCA(4, svd_solver="full")
    left, values, right = lanczos_pca(Y, 4)
    assert_close(left * values @ right, pca.inverse_transform(pca.fit_transform(Y)) - pca.mean_, 1e-4)


def test_a_section_is_written_between_its_own_markers(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "DOCS", tmp_path)
    page = "<!-- a -->\n{}<!-- end -->\nprose\n<!-- b -->\nold\n<!-- end -->\n"
    (tmp_path / "page.md").write_text(page.format(""))
    report.publish({"a": lambda: "new"})
    assert (tmp_path / "page.md").read_text() == page.format("new\n")


@pytest.mark.parametrize("name", Kernels.params)
def test_no_benchmark_of_a_kernel_is_skipped(name):
    benchmark = Kernels()
    benchmark.setup(name)
    assert benchmark.track_error(name) < (0.05 if name == "detail" else 1e-7)  # that one estimates
