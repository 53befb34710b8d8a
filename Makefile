PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint stub

demo: $(VENV)/.ictus
	$(BIN)/ictus demo -o demo

test: $(VENV)/.checks
	$(BIN)/pytest -n 2

lint: $(VENV)/.checks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python scripts/write_stub.py --check

stub: $(VENV)/.checks
	$(BIN)/python scripts/write_stub.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.ictus: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.checks: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[test,lint]"
	touch $@
