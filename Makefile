PYTHON ?= python3
VENV := .venv
PIP := $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check
KERNEL := $(shell find kernel -name '*.[ch]')
KERNEL_TESTS := $(filter-out %cluster.py %concolic.py,$(wildcard tests/engines/test_*.py)) \
  tests/analyses/test_measure.py

.PHONY: demo paper test lint sanitize wheels frameworks clean

demo: $(VENV)/.package
	@$(VENV)/bin/fairtwin demo

# The paper's 51 questions. With SOURCES=FOLDER, its files come from there and are not downloaded.
paper: $(VENV)/.package
	@$(VENV)/bin/python -m benchmarks.paper $(if $(SOURCES),--sources "$(SOURCES)")

test: $(VENV)/.package $(VENV)/.test
	$(VENV)/bin/pytest --numprocesses auto --maxprocesses 4

lint: $(VENV)/.package $(VENV)/.test $(VENV)/.lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

# The kernel's tests on a copy of the package that stops at any overrun or undefined behaviour.
SANITIZED := build/sanitized
sanitize: $(VENV)/.package $(VENV)/.test
	rm -rf $(SANITIZED) && mkdir -p build && cp -r src $(SANITIZED)
	rm -f $(SANITIZED)/fairtwin/_engines/kernel/*.so
	gcc -std=gnu11 -O1 -g -march=native -fPIC -shared -DSLACK=0 -fsanitize=address,undefined \
	  -fno-sanitize-recover=all -Ikernel $(filter %.c,$(KERNEL)) -lm \
	  -o $(SANITIZED)/fairtwin/_engines/kernel/kernel-portable.so
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=$(SANITIZED) \
	  $(VENV)/bin/pytest --capture=sys $(KERNEL_TESTS)

# Wheels for every platform, cross-built with zig into dist/.
PLATFORMS := manylinux_2_17_x86_64 manylinux_2_17_aarch64 macosx_11_0_x86_64 macosx_11_0_arm64 win_amd64
wheels: $(VENV)/.pip
	for platform in $(PLATFORMS); do \
	  FAIRTWIN_PLATFORM=$$platform $(VENV)/bin/python -m pip wheel --quiet --no-deps --wheel-dir dist . || exit; \
	done

# After this, `make test` also runs the tests against real Keras, PyTorch, XGBoost and the like.
frameworks: $(VENV)/.frameworks

clean:
	rm -rf $(VENV) build dist src/fairtwin/_engines/kernel/*.so

$(VENV)/.pip:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("fairtwin needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'pip>=25.1'
	@touch $@

# Installing compiles the kernel, so it is repeated when the kernel changes. Unlike a wheel, an
# editable install brings no bytecode, and start-up takes twice as long where Python may write none.
$(VENV)/.package: $(VENV)/.pip pyproject.toml hatch_build.py $(KERNEL)
	$(PIP) --editable .
	@$(VENV)/bin/python -m compileall -q src
	@touch $@

$(VENV)/.test: $(VENV)/.pip pyproject.toml
	$(PIP) --editable '.[all]' --group test
	@touch $@

$(VENV)/.lint $(VENV)/.frameworks: $(VENV)/.%: $(VENV)/.pip pyproject.toml
	$(PIP) --group $*
	@touch $@
