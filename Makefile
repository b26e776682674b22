PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e

# The *-pods targets start a cluster of their own, unless CONTEXT=name names one. A variable with
# so common a name may be in the environment by chance, so it counts only on the command line.
ifeq ($(origin CONTEXT),command line)
export SPRING_TEST_CONTEXT := $(CONTEXT)
endif
POD_TOOLS := $(if $(SPRING_TEST_CONTEXT),tools,node-tools)
WITH_PODS := $(BIN)/python -m testbed.pods

.PHONY: compiled demo test lint format generate tools demo-cluster cluster bench bench-cluster
.PHONY: node-tools test-pods demo-pods cluster-pods bench-pods bench-failover bench-neighbours
.PHONY: bench-idle bench-isolation bench-members bench-steering demo-shop demo-clusters test-clusters

demo: .venv/runtime ## Plan the video example from files
	$(BIN)/springctl plan -f examples/video-streaming/

test: tools ## Run all tests that need no pods; ARGS goes to pytest, KUBERNETES=1.29 picks a version
	$(BIN)/pytest -n 3 --dist worksteal --ignore=tests/pods $(ARGS)

test-pods: $(POD_TOOLS) ## Run the tests with real pods; needs root, or CONTEXT=name
	$(WITH_PODS) $(BIN)/pytest tests/pods $(ARGS)

test-clusters: node-tools ## Run only those of them that need a hub and two members
	$(WITH_PODS) --members $(BIN)/pytest tests/pods/members $(ARGS)

lint: .venv/dev ## Check style, types and layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

generate: .venv/runtime ## Write the CRDs from the models
	$(BIN)/python -m scripts.generate

compiled: .venv/runtime ## Compile the search, if its source has changed
	$(BIN)/python -m spring_solver.search.annealing

tools: .venv/dev compiled ## Put etcd, kube-apiserver, kubectl, helm, Prometheus and Envoy in bin/
	scripts/tools.sh

node-tools: .venv/dev compiled ## The same, and the kubelet, containerd and all else that runs pods
	scripts/tools.sh nodes

demo-cluster: tools ## Show the operator at work on a control plane on loopback
	$(BIN)/python -m testbed.demos.control_plane

cluster: tools ## The same, left running to play with
	$(BIN)/python -m testbed.demos.control_plane --stay

demo-pods: $(POD_TOOLS) ## Show real pods on three nodes following a measured load
	$(WITH_PODS) $(BIN)/python -m testbed.demos.pods

demo-shop: node-tools ## Show a latency budget at work, on three nodes with real delay between them
	$(WITH_PODS) $(BIN)/python -m testbed.demos.shop

demo-clusters: node-tools ## Show the same on three clusters, whose pods cannot reach each other
	$(WITH_PODS) --members $(BIN)/python -m testbed.demos.clusters

cluster-pods: $(POD_TOOLS) ## Three nodes with the images loaded, left running to play with
	$(WITH_PODS) --stay

bench: .venv/dev ## Compare the solvers; CASES=folder uses your own, ARGS=--help says more
	$(BIN)/python -m benchmarks $(if $(CASES),--cases $(CASES)) $(ARGS)

bench-cluster: tools ## Measure the operator at scale; ARGS="--services 200 2000", or CASE=file
	$(BIN)/python -m benchmarks.cluster $(CASE) $(ARGS)

bench-idle: tools ## Measure the idle search on CASE=file; ARGS=--help says more
	$(BIN)/python -m benchmarks.idle $(CASE) $(ARGS)

bench-neighbours: tools ## Measure the operator among 1,000 Nodes and 30,000 pods of others
	$(BIN)/python -m benchmarks.neighbours $(ARGS)

bench-isolation: tools ## Measure how quickly a service scales beside tenants that are in trouble
	$(BIN)/python -m benchmarks.isolation

bench-members: tools ## Measure the operator with 20 other clusters, one of them hung; needs 8 GiB
	$(BIN)/python -m benchmarks.members $(ARGS)

bench-pods: $(POD_TOOLS) ## Measure the operator with real pods
	$(WITH_PODS) $(BIN)/python -m benchmarks.pods $(ARGS)

bench-failover: $(POD_TOOLS) ## Cut a node off under load, and time the outage
	$(WITH_PODS) $(BIN)/python -m benchmarks.failover $(ARGS)

bench-steering: $(POD_TOOLS) ## Measure what the proxies add to a chain of two, with wrk
	$(WITH_PODS) $(BIN)/python -m benchmarks.steering $(ARGS)

.venv/runtime: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed; set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/dev: .venv/runtime
	$(INSTALL) '.[dev]'
	touch $@
