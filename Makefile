# Each target first builds the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin
WORKERS := -n 2 --dist loadfile --no-loadscope-reorder
EXPERIMENTS := paper.table1 paper.tables23 paper.tables45 paper.cd4 tuning.search tuning.optimisers tuning.gradients tuning.pilot calibration.coverage calibration.size accuracy.accuracy accuracy.shapes accuracy.real_curves accuracy.random_designs calibration.dominated_bands calibration.dominated_tests calibration.unseen calibration.shifts calibration.checks tuning.smoothing calibration.product accuracy.families calibration.family_tests accuracy.outliers calibration.trial speed.batching speed.speed speed.benchmark speed.family_speed

.PHONY: demo test pytest lint test-oldest test-newest experiments

demo: .venv/installed
	$(BIN)/jaxvcam demo

# BLAS's idle threads would spin on the other worker's core.
pytest test-oldest test-newest: export OPENBLAS_NUM_THREADS = 1

# The linters use one core, so the tests start beside them.
test: .venv/installed-dev
	$(MAKE) -j 2 lint pytest

pytest: .venv/installed-dev
	$(BIN)/pytest $(WORKERS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The tests on the lowest version of each dependency that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > .venv-oldest/bounds.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/bounds.txt --editable '.[dev]'
	.venv-oldest/bin/pytest $(WORKERS)

# The tests on the newest Python and releases. Without `NEWEST=`, micromamba fetches that Python.
test-newest:
	test -n "$(NEWEST)" || micromamba create --quiet --yes --prefix $(CURDIR)/.venv-python --channel conda-forge python
	$(or $(NEWEST),.venv-python/bin/python) -m venv --clear .venv-newest
	.venv-newest/bin/pip install --quiet --editable '.[dev]'
	.venv-newest/bin/pytest $(WORKERS)

# Hours of work. Those that compare with mgcv need R with it, and `benchmark` pyGAM too.
# `covid`, `deviance`, `holdout` and `waits` need data, and are left out.
experiments: .venv/installed-dev
	for name in $(EXPERIMENTS); do $(BIN)/python -m experiments.$$name || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
