PYTHON ?= python3
VENV ?= .venv
FREE_PYTHON ?= python3.14t
BASE ?= HEAD~1
BENCH ?= .
SHIFTS ?= 1000 2000 3000 4000 5000

export PATH := $(abspath $(VENV))/bin:$(PATH)
export PIP_DISABLE_PIP_VERSION_CHECK := 1
RUN := $(VENV)/bin/python
INSTALL := $(RUN) -m pip install --quiet --no-build-isolation
SOURCES := pyproject.toml meson.build meson.options $(shell find src -type f -not -name '*.pyc')
KERNELS := src/face/_kernels
KERNEL_TESTS := tests/kernels/test_loops.py tests/kernels/test_algebra.py tests/kernels/test_rows.py \
  tests/kernels/test_scatter.py tests/kernels/test_eigen.py tests/kernels/test_grouped.py
# Installs another build into build/NAME, where PYTHONPATH finds it.
variant = $(INSTALL) --no-deps --upgrade --target build/$(1) -Cbuild-dir=$(VENV)/build-$(1) .
# The benchmarks that a pull request runs.
SHORT := Estimators.(time_fit|track)|Methods|Serving|Knots

.PHONY: demo docs test test-seeds free-threaded lint sanitize standard-c clang aarch64 wheel package
.PHONY: bench bench-quick compare compare-short limits peers real paper
.PRECIOUS: $(VENV)/installed-%

demo: $(VENV)/installed-demo
	$(RUN) examples/demo.py

docs: $(VENV)/installed-docs
	rm -rf build/html docs/gallery docs/reference
	$(RUN) -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/html

test: $(VENV)/installed-test
	$(RUN) -m pytest -n 2

# The same with every seed of the tests shifted, once for each of SHIFTS.
test-seeds: $(VENV)/installed-test
	for shift in $(SHIFTS); do FACE_SEED_SHIFT=$$shift $(RUN) -m pytest -n 2 || exit; done

# The same on a free-threaded interpreter. Some of the tests' other packages would turn the GIL back on, or have
# wheels for it only in older versions.
free-threaded:
	PYTHON_GIL=0 PIP_ONLY_BINARY=:all: $(MAKE) test PYTHON=$(FREE_PYTHON) VENV=$(VENV)/free-threaded

lint: $(VENV)/installed-dev
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(VENV)/bin/cython-lint $(KERNELS)/*.pyx $(KERNELS)/*.pxd
	$(RUN) -m mypy
	PYTHONPATH=src $(VENV)/bin/lint-imports

# The kernel tests under AddressSanitizer and UBSan, with Cython's bounds checks. Needs GCC.
sanitize: $(VENV)/installed-test
	$(call variant,sanitized) -Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false \
	  -Csetup-args=-Dboundscheck=true -Csetup-args=-Doptimization=1
	PYTHONPATH=build/sanitized LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=halt_on_error=1 \
	  $(RUN) -m pytest --capture=sys $(KERNEL_TESTS)

# The path that MSVC takes, built strictly.
standard-c: $(VENV)/installed-test
	$(call variant,standard) -Csetup-args=-Dstandard_c=true -Csetup-args=-Doptimization=2
	PYTHONPATH=build/standard $(RUN) -m pytest $(KERNEL_TESTS)

# Needs Debian's clang and libomp-dev.
clang: $(VENV)/installed-test
	CC=clang $(call variant,clang) -Csetup-args=-Dopenmp=enabled
	PYTHONPATH=$(abspath build/clang) $(RUN) -m pytest -n 2

# Needs Debian's gcc-aarch64-linux-gnu, libc6-dev-arm64-cross and qemu-user.
aarch64:
	mkdir -p build
	aarch64-linux-gnu-gcc -std=c11 -O3 -ffp-contract=fast -static -I$(KERNELS) -o build/pass-aarch64 \
	  tests/kernels/pass_agrees.c $(KERNELS)/projection_loops.c -lm
	qemu-aarch64 build/pass-aarch64

wheel: $(VENV)/installed-dev
	.ci/wheel

package: $(VENV)/installed-dev
	.ci/package

# asv builds the last commit, not the working tree. BENCH is a regular expression.
bench: .asv/machine
	$(RUN) -m asv run --show-stderr --bench '$(BENCH)' 'HEAD^!'
	$(RUN) -m asv publish

bench-quick: .asv/machine
	$(RUN) -m asv run --quick --show-stderr --python=same --bench '$(BENCH)'

# Fails if HEAD is slower than BASE, or needs more memory, or is less accurate.
compare: .asv/machine
	$(RUN) -m asv continuous --factor 1.5 --interleave-rounds --bench '$(BENCH)' $(BASE) HEAD

compare-short:
	$(MAKE) compare BENCH='$(SHORT)'

limits: $(VENV)/installed-dev
	$(RUN) -m benchmarks.limits

peers: $(VENV)/installed-peers
	$(RUN) -m benchmarks.peers

# FACE_DATA names the folder of real data that benchmarks/sources.py describes.
real: $(VENV)/installed-test
	$(RUN) -m benchmarks.real '$(FACE_DATA)'

paper: $(VENV)/installed-demo
	$(RUN) -m benchmarks.paper docs/paper.md

.asv/machine: | $(VENV)/installed-dev
	$(RUN) -m asv machine --yes
	mkdir -p .asv && touch $@

bench bench-quick compare: $(VENV)/installed-dev

$(VENV)/installed-%: $(SOURCES) | $(VENV)/build-tools
	$(INSTALL) -Cbuild-dir=$(VENV)/build '.[$*]'
	touch $@

$(VENV)/build-tools:
	$(PYTHON) -m venv $(VENV)
	$(RUN) -m pip install --quiet 'pip>=23.1' meson-python 'Cython>=3.1' ninja scipy
	touch $@
