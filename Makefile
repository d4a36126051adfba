PYTHON ?= python3
BIN := .venv/bin
ARGS ?=
PINS := pins/dev.txt
INSTALL := $(BIN)/python -m pip install --quiet --constraint $(PINS)
COMPILE := $(BIN)/uv pip compile --quiet --no-header --no-annotate --python-version 3.11 --upgrade

.PHONY: run test lint test-spark test-warehouses test-oldest test-drop-in docs tutorial pins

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

test-oldest: build/oldest/.made
	build/oldest/bin/pytest -n auto $(ARGS)

test-drop-in: build/drop-in/.made
	build/drop-in/bin/pytest tests/adapters/test_drop_in.py $(ARGS)

docs: .venv/.docs
	$(BIN)/mkdocs build

tutorial: .venv/.dev
	$(BIN)/python docs/run_tutorial.py

# Every pin moves to its newest release, except those that the last two files hold at their oldest.
pins: | $(BIN)/python
	$(INSTALL) uv
	$(COMPILE) pyproject.toml --all-extras --universal --output-file $(PINS)
	$(COMPILE) pyproject.toml --extra connect --extra shap --extra spark --resolution lowest-direct | \
		$(COMPILE) pyproject.toml --extra dev --extra spark --constraint - --output-file pins/oldest.txt
	$(COMPILE) pins/drop-in.in --output-file pins/drop-in.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rca-shapley needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv .venv

# An isolated build would take the newest build tools, so the pinned ones are installed first.
.venv/.base: pyproject.toml $(PINS) | $(BIN)/python
	$(INSTALL) hatchling editables setuptools
	$(INSTALL) --no-build-isolation --editable .
	@touch $@

.venv/.dev .venv/.docs .venv/.spark .venv/.warehouses: .venv/.%: .venv/.base
	$(INSTALL) --no-build-isolation --editable '.[$*]'
	@touch $@

# The oldest NumPy and pandas have no wheels for a later Python.
build/%/.made: pins/%.txt pyproject.toml | .venv/.dev
	$(BIN)/uv venv --quiet --clear --seed --python 3.11 $(@D)
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(@D) --requirements $<
	$(BIN)/uv pip install --quiet --python $(@D) --no-deps --no-build-isolation --editable .
	@touch $@
