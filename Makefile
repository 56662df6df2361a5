PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
METHOD ?= geo-match

# Byte code is compiled on first import instead, and only for what is used.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo serve test lint test-servers drills bench validate wheels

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
	$(PYTEST) --stack servers -k "not documented_example and not embedded_broker" \
		tests/deployment tests/service/api tests/service/store tests/workers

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
