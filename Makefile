PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: reports examples test quick lab bench lint

reports: .venv/.base
	$(BIN)/prevatlas run parameters/demo.yaml

examples: .venv/.base
	$(BIN)/prevatlas run parameters/examples.yaml

# Idle OpenBLAS threads sleep at once, and do not spin on a core that other tests need.
test quick: export OPENBLAS_THREAD_TIMEOUT = 4

test: .venv/.test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

quick: .venv/.test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile -m "not slow"

lab: .venv/.base
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter lab --notebook-dir=. --ServerApp.default_url=/lab/tree/notebooks --LabApp.default_url=/lab/tree/notebooks $(ARGS)

bench: .venv/.test
	$(INSTALL) ".[bench]"
	$(BIN)/python tests/benchmarks/run.py $(ARGS)

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[test,dask]"
	touch $@ .venv/.base
