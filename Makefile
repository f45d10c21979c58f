PYTHON ?= python3
NEWEST_PYTHON ?= $(shell for n in $$(seq 20 -1 11); do \
	python3.$$n -V >/dev/null 2>&1 && echo python3.$$n && break; done)
TESTS ?= -n auto
BIN := .venv/bin
WITH_RDTOOLS := benchmarks/bench_trend.py benchmarks/bench_rating_plants.py

.PHONY: demo test lint bench bench-quick campaign gateway versions test-lowest test-newest

demo: .venv/.installed
	@$(BIN)/pvedge demo --dir demo

test: .venv/.dev
	$(BIN)/pytest -n auto

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# RDTOOLS names a Python that has rdtools, which two of them are held against.
bench: .venv/.dev
	for script in $(filter-out $(WITH_RDTOOLS),$(wildcard benchmarks/bench_*.py)); do \
		$(BIN)/python $$script || exit 1; done
	$(BIN)/python benchmarks/bench_trend.py $(RDTOOLS:%=--rdtools %)
	$(if $(RDTOOLS),$(BIN)/python benchmarks/bench_rating_plants.py --rdtools $(RDTOOLS))

bench-quick: .venv/.dev
	$(BIN)/python benchmarks/bench_files.py --import-only
	$(BIN)/python benchmarks/bench_trend.py --rounds 2 $(RDTOOLS:%=--rdtools %)
	$(BIN)/python benchmarks/bench_owner.py
	$(BIN)/python benchmarks/bench_nightly.py 10x365
	$(BIN)/python benchmarks/bench_collect.py 10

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
