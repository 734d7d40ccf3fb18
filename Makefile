PYTHON ?= python3
BIN := .venv/bin
PAPER := horizon degeneracy rates lower_bounds rounding screening resolves

.PHONY: run test lint paper bench bench-scaling

run: .venv/installed  ## the quick start; ARGS="..." adds options
	$(BIN)/wcmdp $(ARGS)

test: .venv/installed-test
	$(BIN)/pytest -n 2 --dist loadgroup $(ARGS)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: .venv/installed  ## every experiment of the paper; run it again to resume
	for name in $(PAPER); do $(BIN)/wcmdp experiment=$$name out=outputs/paper/$$name $(ARGS) || exit; done

bench: .venv/installed
	$(BIN)/python benchmarks/replicas.py $(ARGS)

bench-scaling: .venv/installed-test
	$(BIN)/python benchmarks/scaling.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ .venv/installed
