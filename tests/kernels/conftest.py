import pytest

from face._kernels import runtime


@pytest.fixture(scope="module", autouse=True, params=["baseline", "avx2"])
def instruction_set(request):
    """Every test of the kernels runs on each instruction set that this processor has."""
    used = runtime.uses_avx2()
    runtime.allow_avx2(request.param == "avx2")
    if request.param == "avx2" and not runtime.uses_avx2():
        pytest.skip("this processor or build has no AVX2")
    yield
    runtime.allow_avx2(used)
