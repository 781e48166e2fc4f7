PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: help demo test lint bench bytecode

help:
	@echo "make demo    run the gull study and print which model fits"
	@echo "make test    run the tests"
	@echo "make lint    run ruff, mypy and import-linter"
	@echo "make bench   measure speed and memory beside peers (ONLY=name picks one)"

demo: .venv/installed
	@$(BIN)/mcstudy run orchestrator/examples/gulls/gulls.toml --out runs/gulls

test: bytecode
	$(BIN)/python -m pytest -q --numprocesses 3 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: bytecode
	$(BIN)/python -m benchmarks $(ONLY)

# As pip does for a wheel. Where Python may not write bytecode itself, every process would compile.
bytecode: .venv/installed-dev
	@$(BIN)/python -m compileall -q -x examples/.+/ orchestrator workers results_store estimators

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ .venv/installed
