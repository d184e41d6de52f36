PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint notebooks check-notebooks bench

demo: .venv/installed-core
	@$(BIN)/python examples/demo.py build/demo

test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal -rs

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/installed-dev
	$(BIN)/python notebooks/execute.py --store

check-notebooks: .venv/installed-dev
	$(BIN)/python notebooks/execute.py

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.run

.venv-mathics/installed:
	$(PYTHON) -m venv .venv-mathics
	.venv-mathics/bin/python -m pip install --quiet --disable-pip-version-check "Mathics3>=10,<11" packaging
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
