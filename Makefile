PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := $(BIN)/python -m pytest -q --numprocesses 3 --dist loadfile --no-loadscope-reorder
WINDOWS := tests/windows/tools/test-windows

.PHONY: help demo test test-all test-windows lint docs calibrate bench bytecode

help:
	@echo "make demo       run the gull study and print which model fits"
	@echo "make test       run the quick tests"
	@echo "make test-all   run those and the slow ones, which include clusters and a browser"
	@echo "make test-windows  run the quick tests in the Windows build of Python, under Wine"
	@echo "make lint       run ruff, mypy and import-linter"
	@echo "make docs       build the manual as a site, in site/"
	@echo "make calibrate  measure the level of every interval and test (ONLY=name picks one)"
	@echo "make bench      measure speed and memory beside peers (ONLY=name picks one)"

demo: .venv/installed
	@$(BIN)/mcstudy run orchestrator/examples/gulls/gulls.toml --out runs/gulls --workers 2

test: bytecode
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

test-windows:
	@if $(WINDOWS) available; then \
		$(WINDOWS) install dev && $(WINDOWS) python -m pytest -q --numprocesses 2 --dist loadfile -m "not slow"; \
	else echo "The tests on Windows are skipped."; fi

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/python -m zensical build --clean --strict

calibrate: bytecode
	$(BIN)/python -m calibration $(ONLY)

bench: bytecode
	$(BIN)/python -m benchmarks $(ONLY)

# As pip does for a wheel. Where Python may not write bytecode itself, every process would compile.
bytecode: .venv/installed-dev
	@$(BIN)/python -m compileall -q -x examples/.+/ mcstudy orchestrator workers results_store estimators

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ .venv/installed
