PYTHON ?= python3
VENV := .venv
PIP := $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check
KERNEL := $(shell find kernel -name '*.[ch]')
KERNEL_TESTS := test_kernel or test_bounds or test_measure or test_worst

.PHONY: demo test lint sanitize frameworks clean

demo: $(VENV)/.package
	@$(VENV)/bin/fairtwin demo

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
	  $(VENV)/bin/pytest --capture=sys -k '$(KERNEL_TESTS)'

# After this, `make test` also runs the tests against real Keras, PyTorch, XGBoost and the like.
frameworks: $(VENV)/.frameworks

clean:
	rm -rf $(VENV) build src/fairtwin/_engines/kernel/*.so

$(VENV)/.pip:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("fairtwin needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'pip>=25.1'
	@touch $@

# Installing compiles the kernel, so it is repeated when the kernel changes.
$(VENV)/.package: $(VENV)/.pip pyproject.toml hatch_build.py $(KERNEL)
	$(PIP) --editable .
	@touch $@

$(VENV)/.test: $(VENV)/.pip pyproject.toml
	$(PIP) --editable '.[all]' --group test
	@touch $@

$(VENV)/.lint $(VENV)/.frameworks: $(VENV)/.%: $(VENV)/.pip pyproject.toml
	$(PIP) --group $*
	@touch $@
