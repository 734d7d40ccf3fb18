PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
PAPER := horizon degeneracy rates lower_bounds rounding screening resolves

.PHONY: run test test-slurm test-lowest lint docs pictures paper bench bench-policies bench-scaling

run: .venv/installed  ## the quick start; ARGS="..." adds options
	$(BIN)/wcmdp $(ARGS)

test: .venv/installed-test
	$(BIN)/pytest -n 2 --dist loadgroup $(ARGS)

test-slurm: .venv/installed-test  ## as root, with the Debian packages that .ci/run names
	$(BIN)/pytest tests/slurm/test_slurm.py $(ARGS)

test-lowest: $(LOWEST)/installed  ## the tests, at the lowest versions that pyproject.toml allows
	$(LOWEST)/bin/pytest -n 2 --dist loadgroup $(ARGS)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-docs  ## the manual, as site/index.html; a warning is an error
	$(BIN)/zensical build --clean --strict

pictures: .venv/installed-test  ## docs/pictures/, from the pages' own commands
	$(BIN)/python benchmarks/pictures.py $(ARGS)

paper: .venv/installed  ## every experiment of the paper; run it again to resume
	for name in $(PAPER); do $(BIN)/wcmdp experiment=$$name out=outputs/paper/$$name $(ARGS) || exit; done

bench: .venv/installed
	$(BIN)/python benchmarks/replicas.py $(ARGS)
	$(BIN)/python benchmarks/against_release.py $(ARGS)
	$(BIN)/python benchmarks/horizons.py $(ARGS)
	$(BIN)/python benchmarks/many_types.py $(ARGS)
	$(BIN)/python benchmarks/long_types.py $(ARGS)
	$(BIN)/python benchmarks/targets.py

bench-policies: .venv/installed
	$(BIN)/python benchmarks/knapsack.py
	$(BIN)/python benchmarks/uneven_costs.py
	$(BIN)/python benchmarks/stocks.py
	$(BIN)/python benchmarks/stocks.py --arms 600 --reward
	$(BIN)/python benchmarks/lookahead.py small
	$(BIN)/python benchmarks/lookahead.py large

bench-scaling: .venv/installed-test
	$(BIN)/python benchmarks/scaling.py $(ARGS)
	$(BIN)/python benchmarks/feeding.py
	$(BIN)/python benchmarks/latency.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ .venv/installed

# Only the package's own dependencies are held low; the test tools are the newest that fit them.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct \
		--output-file $(LOWEST)/versions.txt pyproject.toml
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) \
		--constraint $(LOWEST)/versions.txt --editable ".[test]"
	touch $@
