PYTHON ?= python3
VENV := .venv
PIP := $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint frameworks clean

demo: $(VENV)/.package
	@$(VENV)/bin/fairtwin demo

test: $(VENV)/.package $(VENV)/.test
	$(VENV)/bin/pytest --numprocesses auto --maxprocesses 4

lint: $(VENV)/.package $(VENV)/.test $(VENV)/.lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

# After this, `make test` also runs the tests against real Keras, PyTorch and onnxruntime.
frameworks: $(VENV)/.frameworks

clean:
	rm -rf $(VENV) src/fairtwin/_engines/kernel/*.so

$(VENV)/.pip:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("fairtwin needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'pip>=25.1'
	@touch $@

# Installing compiles the kernel, so it is repeated when the kernel changes.
$(VENV)/.package: $(VENV)/.pip pyproject.toml hatch_build.py $(wildcard kernel/*)
	$(PIP) --editable .
	@touch $@

$(VENV)/.test: $(VENV)/.pip pyproject.toml
	$(PIP) --editable '.[all]' --group test
	@touch $@

$(VENV)/.lint $(VENV)/.frameworks: $(VENV)/.%: $(VENV)/.pip pyproject.toml
	$(PIP) --group $*
	@touch $@
