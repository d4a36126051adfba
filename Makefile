PYTHON ?= python3
BIN := .venv/bin
ARGS ?=

.PHONY: run test lint test-spark

run: .venv/.base
	$(BIN)/rca-bench rq4 $(ARGS)

test: lint
	$(BIN)/pytest -n auto $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-spark: .venv/.dev .venv/.spark
	$(BIN)/pytest -m spark $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rca-shapley needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev .venv/.spark: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ .venv/.base
