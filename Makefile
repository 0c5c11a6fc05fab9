PYTHON ?= python3
BIN := .venv/bin
# Containers often set this, and every node that starts would then compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long lint docs

demo: .venv/installed
	$(BIN)/rigpipe demo

test: .venv/installed-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal -m 'not long'

test-long: .venv/installed-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal -m long

docs: .venv/installed
	$(BIN)/python docs/commands.py > docs/commands.md

lint: .venv/installed-test .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("rigpipe needs Python 3.11 or newer: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
