PYTHON ?= python3
VENV ?= .venv
BASE ?= HEAD~1
BENCH ?= .

export PATH := $(abspath $(VENV))/bin:$(PATH)
export PIP_DISABLE_PIP_VERSION_CHECK := 1
RUN := $(VENV)/bin/python
INSTALL := $(RUN) -m pip install --quiet --no-build-isolation
SOURCES := pyproject.toml meson.build meson.options $(shell find src -type f -not -name '*.pyc')

.PHONY: demo test lint sanitize bench bench-quick compare peers paper package
.PRECIOUS: $(VENV)/installed-%

demo: $(VENV)/installed-demo
	$(RUN) examples/demo.py

test: $(VENV)/installed-test
	$(RUN) -m pytest

lint: $(VENV)/installed-dev
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(VENV)/bin/cython-lint src/face/_kernels/*.pyx
	$(RUN) -m mypy

# The kernel tests under AddressSanitizer and UBSan, with Cython's bounds checks. Needs GCC.
sanitize: $(VENV)/installed-test
	$(INSTALL) --no-deps --upgrade --target build/sanitized -Cbuild-dir=$(VENV)/build-sanitized \
	  -Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false \
	  -Csetup-args=-Dboundscheck=true -Csetup-args=-Doptimization=1 .
	PYTHONPATH=build/sanitized LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=halt_on_error=1 \
	  $(RUN) -m pytest --capture=sys tests/test_kernels.py

# asv builds the last commit, not the working tree. BENCH is a regular expression.
bench: .asv/machine
	$(RUN) -m asv run --show-stderr --bench '$(BENCH)' 'HEAD^!'
	$(RUN) -m asv publish

bench-quick: .asv/machine
	$(RUN) -m asv run --quick --show-stderr --python=same --bench '$(BENCH)'

# Fails if HEAD is slower than BASE, or needs more memory, or is less accurate.
compare: .asv/machine
	$(RUN) -m asv continuous --factor 1.5 --interleave-rounds --bench '$(BENCH)' $(BASE) HEAD

peers: $(VENV)/installed-peers
	$(RUN) -m benchmarks.peers

paper: $(VENV)/installed-demo
	$(RUN) -m benchmarks.paper docs/paper.md

package: $(VENV)/installed-dev
	.ci/package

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
