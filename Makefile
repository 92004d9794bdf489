PYTHON ?= python3
BIN := .venv/bin
# Tests start many processes, and BLAS threads would spin against them.
export OPENBLAS_NUM_THREADS := 1
# Modules are compiled on first use. Without the cache, every process would do it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench

demo: .venv/product
	$(BIN)/syncmesh run topologies/levelling.csv --fix quay=2.450 --verify

# CI sets VENV=build/lowest, where each library has the lowest version that pyproject.toml allows.
VENV ?= .venv

test: ARGS ?= -m "not long and not slow"
test: $(VENV)/tools
	$(VENV)/bin/pytest -q -n 3 --dist worksteal $(ARGS)

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/tools
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "syncmesh needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/product: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --disable-pip-version-check --editable .
	touch $@

.venv/tools: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --disable-pip-version-check --editable '.[dev,ray]'
	touch $@ .venv/product

build/lowest/tools: pyproject.toml
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) .ci/lowest-versions > build/lowest/constraints.txt
	build/lowest/bin/pip install --quiet --no-compile --disable-pip-version-check \
		--constraint build/lowest/constraints.txt --editable '.[dev,ray]'
	touch $@
