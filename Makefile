PYTHON ?= python3
NEWEST_PYTHON ?= $(shell for n in $$(seq 20 -1 11); do \
	python3.$$n -V >/dev/null 2>&1 && echo python3.$$n && break; done)
TESTS ?= -n auto
BIN := .venv/bin

.PHONY: demo test lint bench campaign gateway versions test-lowest test-newest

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

gateway: .venv/.dev
	$(BIN)/python -u -m tests.gateway $(STEPS)

versions: test-lowest test-newest

test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tests/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet -c .venv-lowest/constraints.txt -e '.[dev]'
	.venv-lowest/bin/pytest $(TESTS)

test-newest:
	$(NEWEST_PYTHON) -m venv --clear .venv-newest
	.venv-newest/bin/pip install --quiet -e '.[dev]'
	.venv-newest/bin/python -V
	.venv-newest/bin/pytest $(TESTS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.installed
