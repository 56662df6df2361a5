PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
METHOD ?= geo-match
STACK ?= servers
LOWEST ?= build/lowest
GENERATORS ?= build/generators

# Byte code is compiled on first import instead, and only for what is used.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt
PARALLEL ?= --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
PYTEST := $(BIN)/python -m pytest --quiet $(PARALLEL)

.PHONY: demo serve test lint test-servers test-lowest test-clients drills bench validate wheels

demo: $(VENV)/.run  ## Run a simulated study over HTTP, print the estimates and write the report
	$(BIN)/cutline demo $(METHOD)

serve: $(VENV)/.run  ## Run the service at http://127.0.0.1:8000
	$(BIN)/cutline serve

test: $(VENV)/.dev  ## The tests, on the embedded stack
	$(PYTEST)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-servers: $(VENV)/.stack  ## The service's tests again, on PostgreSQL, Redis and S3 servers that they start
	$(PYTEST) --stack $(STACK) -k "not documented_example and not embedded_broker" \
		tests/deployment tests/service/api tests/service/store tests/workers

test-lowest: $(LOWEST)/.dev  ## The tests, with each dependency at the lower bound that pyproject.toml states
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/python -m pytest --quiet $(PARALLEL) $(ONLY)

test-clients: $(VENV)/.dev  ## Clients generated from the OpenAPI document, against a service
	$(PYTHON) -m venv $(GENERATORS)
	$(GENERATORS)/bin/python -m pip install --quiet --disable-pip-version-check openapi-python-client
	npm install --silent --prefix $(GENERATORS) openapi-typescript openapi-fetch typescript@5
	GENERATORS=$(abspath $(GENERATORS)) $(BIN)/python -m pytest --quiet tests/deployment/test_generated_clients.py

drills: $(VENV)/.stack  ## Kill, freeze and cut off real processes, on both stacks
	$(BIN)/python -m pytest --quiet --stack embedded benchmarks/drills
	$(BIN)/python -m pytest --quiet --stack servers benchmarks/drills

bench: $(VENV)/.stack  ## Every benchmark beside its peer; rewrites the table in docs/speed.md
	$(BIN)/python -m benchmarks $(ONLY)

validate: $(VENV)/.dev  ## The Monte Carlo study; resumes, and rewrites the table in docs/validation.md
	$(BIN)/python -m validation $(ONLY)

wheels: | $(BIN)/python  ## The full distribution and the light client, in dist/
	$(BIN)/python -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir dist . ./cutline-client

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cutline needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing cutline into $(VENV), which takes a minute."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $(VENV)/.run $@

$(VENV)/.stack: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev,stack]'
	@touch $(VENV)/.run $(VENV)/.dev $@

# Each "name>=version" after [project] becomes the constraint name==version.
$(LOWEST)/.dev: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	sed -nE '/^\[project\]/,$$ s/.*"([A-Za-z0-9_.-]+)(\[[a-z,]+\])?>=([0-9.]+).*/\1==\3/p' $< > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--constraint $(LOWEST)/constraints.txt --editable '.[dev,s3]'
	@touch $@
