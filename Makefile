PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e

.PHONY: demo test lint format generate tools demo-cluster cluster bench bench-cluster

demo: .venv/runtime ## Plan the video example from files
	$(BIN)/springctl plan -f examples/video-streaming/

test: tools ## Run all tests; ARGS goes to pytest
	$(BIN)/pytest -n 2 $(ARGS)

lint: .venv/dev ## Check style, types and layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

generate: .venv/runtime ## Write the CRDs from the models
	$(BIN)/python scripts/generate.py

tools: .venv/dev ## Put etcd, kube-apiserver, kubectl, helm and Prometheus in bin/
	scripts/tools.sh

demo-cluster: tools ## Show the operator at work on a control plane on loopback
	$(BIN)/python -m testbed.demo

cluster: tools ## The same, left running to play with
	$(BIN)/python -m testbed.demo --stay

bench: .venv/dev ## Compare the solvers; CASES=folder uses your own, ARGS=--help says more
	$(BIN)/python -m benchmarks $(if $(CASES),--cases $(CASES)) $(ARGS)

bench-cluster: tools ## Measure the operator at scale; CASE=file uses your own
	$(BIN)/python -m benchmarks.cluster $(CASE) $(ARGS)

.venv/runtime: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed; set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/dev: .venv/runtime
	$(INSTALL) '.[dev]'
	touch $@
