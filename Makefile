PYTHON ?= python3
BIN := .venv/bin
ARGS ?=
PINS := pins/dev.txt
INSTALL := $(BIN)/python -m pip install --quiet --constraint $(PINS)
COMPILE := $(BIN)/uv pip compile --quiet --no-header --no-annotate --python-version 3.11

.PHONY: run test lint test-spark test-warehouses pins

run: .venv/.base
	$(BIN)/rca-bench rq4 $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -n auto $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-spark: .venv/.dev .venv/.spark
	$(BIN)/pytest -m spark $(ARGS)

test-warehouses: .venv/.dev .venv/.warehouses
	$(BIN)/pytest -m warehouse $(ARGS)

# Moves every pin to the newest release that pyproject.toml allows.
pins: | $(BIN)/python
	$(INSTALL) uv
	$(COMPILE) --upgrade --universal --all-extras pyproject.toml --output-file $(PINS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rca-shapley needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv .venv

# An isolated build would take the newest build tools, so the pinned ones are installed first.
.venv/.base: pyproject.toml $(PINS) | $(BIN)/python
	$(INSTALL) hatchling editables
	$(INSTALL) --no-build-isolation --editable .
	@touch $@

.venv/.dev .venv/.spark .venv/.warehouses: .venv/.%: .venv/.base
	$(INSTALL) --no-build-isolation --editable '.[$*]'
	@touch $@
