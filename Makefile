PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench campaign

demo: .venv/.installed
	@$(BIN)/pvedge demo --dir demo

test: .venv/.dev
	$(BIN)/pytest -n auto

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

campaign: .venv/.dev
	$(BIN)/pytest -m campaign -s

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.installed
