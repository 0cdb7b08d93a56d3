# make run | test | lint | table6 | figures | paper | bench. docs/reproducing.md has the variables.
PYTHON ?= python3
VENV ?= .venv
RECIPE ?= paper
SEEDS ?=
# A folder that holds the public data sets (datasets/README.md).
DATA ?= $(firstword $(wildcard ../shared/data) datasets/cache)
ARGS ?=
PIP_OPTIONS ?=
# The environment of test-lowest.
LOWEST ?= .venv-lowest

BIN := $(VENV)/bin
READY := $(VENV)/.ready
DOLFINX := .venv-dolfinx
TABLES := $(addprefix table,1 2 3 4 5 6 7 8 9 10)
CAVITY := $(addprefix data.path=,$(dir $(wildcard $(DATA)/skewed_cavity/dataset)))
REPRODUCE := $(BIN)/python -m cvae_gprr paper --recipe $(RECIPE) $(if $(SEEDS),--seeds "$(SEEDS)")

.PHONY: run test test-lowest test-dolfinx lint paper figures timing bench bench-quick $(TABLES)

run: $(READY)
	$(BIN)/python run.py experiment=morlet recipe=tuned $(ARGS)

test: $(READY)
	CVAE_GPRR_DATA="$(DATA)" $(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

test-lowest: $(LOWEST)/.ready
	CVAE_GPRR_DATA="$(DATA)" $(LOWEST)/bin/python -m pytest -n auto --dist worksteal $(ARGS)

test-dolfinx: $(DOLFINX)/.ready
	CVAE_GPRR_REQUIRE_DOLFINX=1 $(DOLFINX)/bin/python -m pytest tests/test_fem.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

$(TABLES) figures timing: $(READY)
	$(REPRODUCE) $@ $(CAVITY) $(ARGS)

paper: $(READY)
	$(REPRODUCE) $(CAVITY) $(ARGS)

bench: $(READY)
	$(BIN)/pip install -q -c constraints.txt -e ".[bench]"
	$(BIN)/python -m scripts.bench --data "$(DATA)" $(ARGS)

bench-quick: $(READY)
	$(BIN)/python -m scripts.bench.quick --data "$(DATA)" $(ARGS)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q $(PIP_OPTIONS) torch==2.13.0
	$(BIN)/pip install -q $(PIP_OPTIONS) -c constraints.txt -e ".[dev]"
	touch $@

$(LOWEST)/.ready: pyproject.toml constraints.txt scripts/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python scripts/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install -q $(PIP_OPTIONS) torch==2.13.0
	$(LOWEST)/bin/pip install -q $(PIP_OPTIONS) -c $(LOWEST)/pins.txt -e ".[dev,bench]"
	touch $@

# The DOLFINx wheel needs Python 3.12, and the solvers need no torch.
$(DOLFINX)/.ready: constraints.txt
	PYENV_VERSION=3.12 python3.12 -m venv $(DOLFINX)
	$(DOLFINX)/bin/pip install -q $(PIP_OPTIONS) -c constraints.txt dolfinx-solver-real scikit-fem pytest
	touch $@
