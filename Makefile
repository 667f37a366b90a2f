# Each target sets up what it needs: .venv and, where it needs a broker, Apache Kafka.

PYTHON ?= python3
PORT ?= 9092
FAULTS ?= 50
SEED ?= 1
SHARDS ?= 6
BUILD ?= docker build
IMAGE ?= streamscan:$(shell sed -n 's/^version = "\(.*\)"/\1/p' pyproject.toml)
BIN := .venv/bin
INSTALLED := .venv/.installed
KERBEROS := .venv/.kerberos

.PHONY: help install demo quick test lint reference kafka fetch-kafka packages bench chaos kills kubernetes image

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /make \1\t/p' Makefile | expand -t 18

install: $(INSTALLED) ## Install streamscan and its development tools into .venv

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "streamscan needs Python 3.11 or later. Name one with: make PYTHON=python3.12 $(MAKECMDGOALS)"; exit 1; }
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	@touch $@

# gssapi is built against the system's Kerberos, so it waits for `packages`.
$(KERBEROS): $(INSTALLED) | packages
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[kerberos]'
	@touch $@

demo: $(INSTALLED) ## Watch a simulated outbreak become an alarm; no broker needed
	@$(BIN)/streamscan demo $(ARGS)

quick: $(INSTALLED) ## Run the tests that need no broker or browser, less the longest replays
	$(BIN)/pytest -n 2 --dist loadgroup -m "not installed and not slow" $(ARGS)

test: $(INSTALLED) fetch-kafka packages $(KERBEROS) ## Run the tests, those on Apache Kafka included
	@$(BIN)/python -m compileall -q streamscan  # for the many workers that tests start, even where Python may write no bytecode
	$(BIN)/pytest -n 3 --dist loadgroup --durations 15 $(ARGS)

lint: $(INSTALLED) ## Check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: $(INSTALLED) ## Write the manual's tables of settings and metrics from the code
	$(BIN)/python -m tools.reference

kafka: ## Run Apache Kafka in the foreground on 127.0.0.1:9092 (PORT= changes it)
	@exec $(PYTHON) -m tools.broker --port $(PORT)

fetch-kafka:
	@$(PYTHON) -m tools.broker --fetch

packages:
	@$(PYTHON) -m tools.packages
	@$(PYTHON) -m tools.browser

bench: $(INSTALLED) fetch-kafka ## Run the benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

chaos: $(INSTALLED) fetch-kafka ## Put three workers through seeded faults (FAULTS=50 SEED=1 SHARDS=6)
	$(BIN)/python -m tests.service.chaos --faults $(FAULTS) --seed $(SEED) --shards $(SHARDS)

kills: $(INSTALLED) fetch-kafka ## Kill a worker while its listeners receive, on both logs (FAULTS=50 SEED=1)
	$(BIN)/python -m tests.service.kills --kills $(FAULTS) --seed $(SEED)

kubernetes: $(INSTALLED) ## Install and upgrade the chart on a real API server (needs micromamba or conda)
	@$(PYTHON) -m tools.kubernetes
	$(BIN)/pytest tests/deploy/on_kubernetes.py $(ARGS)

image: ## Build the container image (BASE=, IMAGE=, BUILD="buildah build")
	$(BUILD) $(if $(BASE),--build-arg BASE=$(BASE)) -f docker/Dockerfile -t $(IMAGE) .
