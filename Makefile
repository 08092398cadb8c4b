# PYTHON chooses the interpreter for a new environment; ARGS goes to the target's program.
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
CANDIDATES := python3 python3.14 python3.13 python3.12 python3.11 python
IS_RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for name in $(CANDIDATES); do \
	$$name $(IS_RECENT) 2>/dev/null && echo $$name && break; done)
PIP := -m pip --quiet --disable-pip-version-check
LOCK_VENV := build/lock-venv
DIST ?= dist
# A file's tests share its servers, so each file stays in one process. JOBS=0 runs them one by one.
JOBS ?= auto
PYTEST := $(BIN)/python -m pytest --numprocesses $(JOBS) --dist loadfile --no-loadscope-reorder

.PHONY: demo test quick simulate bench lint format venv wheel wheelhouse lock python

demo: $(READY)
	@$(BIN)/plcsup demo $(or $(ARGS),--adopt)

test: $(READY)
	$(PYTEST) $(ARGS)

quick: lint
	$(PYTEST) --quiet --ignore tests/integration -m 'not slow' $(ARGS)

simulate: $(READY)
	$(BIN)/python -m tests.simulation $(ARGS)

bench: $(READY)
	$(BIN)/python -m tests.benchmarks $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

venv: $(READY)

wheel: $(READY)
	$(BIN)/python $(PIP) wheel --no-deps --wheel-dir $(DIST) .

# The wheel and its locked dependencies, for a machine like this one that has no internet.
wheelhouse: $(READY)
	rm -rf $(DIST)/wheelhouse
	$(BIN)/python $(PIP) wheel --constraint requirements.lock --wheel-dir $(DIST)/wheelhouse .

$(READY): pyproject.toml requirements.lock
	@echo "Setting up $(VENV) from requirements.lock" >&2
	@test -x $(BIN)/pip || { $(MAKE) -s python && $(PYTHON) -m venv $(VENV); } >&2
	@$(BIN)/python $(PIP) install --constraint requirements.lock --editable '.[test,lint]' >&2
	@touch $@

# Pins the newest versions that pyproject.toml allows. Run it with the oldest supported Python.
lock: python
	$(PYTHON) -m venv --clear $(LOCK_VENV)
	$(LOCK_VENV)/bin/python $(PIP) install --editable '.[test,lint]'
	echo '# Written by `make lock`.' > $(LOCK_VENV)/pins
	$(LOCK_VENV)/bin/python -m pip freeze --exclude-editable >> $(LOCK_VENV)/pins
	mv $(LOCK_VENV)/pins requirements.lock
	rm -rf $(LOCK_VENV)

python:
	@$(or $(PYTHON),false) $(IS_RECENT) || { \
		echo "Python 3.11 or newer is needed. Name one with: make PYTHON=/path/to/python" >&2; \
		exit 1; }
