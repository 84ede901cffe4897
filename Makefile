PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INTEL := ../shared/data/intel-lab

.PHONY: demo test lint test-containers soak paper bench

# Each stamp stands for one set of packages, and is made again when the dependencies change.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[fast,test,lint]'
	touch $@ $(VENV)/.core

demo: $(VENV)/.core
ifneq ($(wildcard $(INTEL)/links.edgelist),)
	$(BIN)/accgossip run $(INTEL)/links.edgelist --values $(INTEL)/temperature.csv
else
	@echo "The Intel lab data is not in $(INTEL), so this demo uses a synthetic network."
	$(BIN)/accgossip run rgg:52
endif

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-containers: $(VENV)/.dev
	$(BIN)/pytest -q -m containers tests/containers

soak: $(VENV)/.dev
	$(BIN)/python -m tests.faults.soak 10000

paper: $(VENV)/.core
	$(BIN)/python -m benchmarks.paper paper

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ONLY)
