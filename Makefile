# Each target first builds the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin
WORKERS := -n 2 --dist loadfile --no-loadscope-reorder
SCRIPTS := $(shell grep -l __main__ experiments/*/*.py)
NEED_DATA := %/device.py %/covid.py %/deviance.py %/holdout.py %/waits.py
EXPERIMENTS := $(subst /,.,$(basename $(filter-out $(NEED_DATA),$(SCRIPTS))))

.PHONY: demo docs test pytest lint test-oldest test-newest experiments

demo: .venv/installed
	$(BIN)/jaxvcam demo

# The manual, in site/. tests/test_docs.py builds it too, and checks its links.
docs: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# BLAS's idle threads would spin on the other worker's core.
pytest test-oldest test-newest: export OPENBLAS_NUM_THREADS = 1

# Many tests start a process, which would otherwise compile the package's source anew.
unexport PYTHONDONTWRITEBYTECODE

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
	sed -n 's/ *"\(mkdocs.*\)>=\(.*\)",/\1==\2/p' pyproject.toml >> .venv-oldest/bounds.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/bounds.txt --editable '.[dev]'
	.venv-oldest/bin/pytest $(WORKERS)

# The tests on the newest Python and releases. Without `NEWEST=`, micromamba fetches that Python.
test-newest:
	test -n "$(NEWEST)" || micromamba create --quiet --yes --prefix $(CURDIR)/.venv-python --channel conda-forge python
	$(or $(NEWEST),.venv-python/bin/python) -m venv --clear .venv-newest
	.venv-newest/bin/pip install --quiet --editable '.[dev]'
	.venv-newest/bin/pytest $(WORKERS)

# Hours of work. Those that compare with mgcv need R with it, and `benchmark` pyGAM too.
# Those that need outside data or a device are left out.
experiments: .venv/installed-dev
	for name in $(EXPERIMENTS); do $(BIN)/python -m $$name || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
