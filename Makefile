PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-all test-lowest lint docs bench

# Sets everything up, and cuts the Les Misérables graph.
demo: .venv/ready
	$(BIN)/python examples/les_miserables.py | $(BIN)/submax cut - --bound

test: .venv/ready
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

test-slow: .venv/ready
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow

test-all: .venv/ready
	SUBMAX_SWEEP=30 $(BIN)/pytest -q -n 2 --dist worksteal

# The same tests on the lowest versions that pyproject.toml allows, in an environment of their own.
test-lowest: .venv/ready
	$(PYTHON) -m venv --clear .venv-lowest
	$(BIN)/python tests/lowest_versions.py > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install -q -c .venv-lowest/pins.txt -e ".[all]" -r requirements-dev.txt
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/cache .venv-lowest/bin/pytest -q -n 2 --dist loadfile

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python docs/tools/check_docstrings.py

# Builds the site into build/site. A warning is an error.
docs: .venv/ready
	rm -rf docs/reference build/site
	$(BIN)/sphinx-build -q -W --keep-going -d build/doctrees -E docs build/site

# Needs SUBMAX_DATA, and about three hours.
bench: .venv/ready
	$(BIN)/pip install -q -r benchmarks/requirements.txt
	for name in startup limits ablation paper cuts families constraints rows forms specialists looks selection bounds covering corpora spreading reading oracles own floor scale; do $(BIN)/python benchmarks/$$name.py || exit; done

.venv/ready: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".[all]" -r requirements-dev.txt
	touch $@
