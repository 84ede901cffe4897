PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INTEL := ../shared/data/intel-lab

.PHONY: demo test lint docs test-containers test-namespaces test-torch test-browser soak paper bench

# Each stamp stands for one set of packages, and is made again when the dependencies change.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[fast,test,lint]'
	touch $@ $(VENV)/.core

$(VENV)/.torch: $(VENV)/.dev
	$(BIN)/pip install --quiet --editable '.[torch,examples,recipes]'
	touch $@

$(VENV)/.peers: $(VENV)/.torch
	$(BIN)/pip install --quiet --editable '.[peers]'
	touch $@

$(VENV)/.browser: $(VENV)/.dev
	$(BIN)/pip install --quiet --editable '.[browser]'
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@

demo: $(VENV)/.core
ifneq ($(wildcard $(INTEL)/links.edgelist),)
	@echo "A real network with real values: 52 motes of the Intel Berkeley lab, and their temperatures."
	$(BIN)/accgossip run $(INTEL)/links.edgelist --values $(INTEL)/temperature.csv
else
	@echo "A real network: the 34 members of Zachary's karate club, as networkx ships it. The values are synthetic."
	$(BIN)/python -c "import networkx as nx; nx.write_edgelist(nx.karate_club_graph(), '$(VENV)/karate.edgelist', data=False)"
	$(BIN)/accgossip run $(VENV)/karate.edgelist
endif

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

test-containers: $(VENV)/.dev
	$(BIN)/pytest -q -m containers

test-namespaces: $(VENV)/.dev
	$(BIN)/pytest -q -m namespaces

test-torch: $(VENV)/.torch
	$(BIN)/pytest -q -m torch

test-browser: $(VENV)/.browser
	$(BIN)/pytest -q -m browser tests/browser

soak: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.faults.soak 10000
	$(BIN)/python -m tests.node.service.soak 20

paper: $(VENV)/.core
	$(BIN)/python -m benchmarks.paper paper

bench: $(VENV)/.peers
	$(BIN)/python -m benchmarks $(ONLY)
