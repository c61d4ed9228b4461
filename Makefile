# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Half of a first run of the tests goes into compiling models, so later runs and the manual share those.
SHARED_CACHE = BRIAN_EVENTS_CACHE=$(abspath $(VENV))/test-cache
PYTEST = $(SHARED_CACHE) $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

.PHONY: paper gallery test test-slow derive lint docs bench study lowest

paper: $(VENV)/.installed
	$(BIN)/python -m figures --only paper

gallery: $(VENV)/.installed
	$(BIN)/python -m figures --only gallery

test: $(VENV)/.installed-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed-test
	$(PYTEST) -m slow

derive: $(VENV)/.installed
	$(BIN)/python -m tests.derive

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

study: $(VENV)/.installed
	$(BIN)/python -m benchmarks.random_circuits
	$(BIN)/python -m benchmarks.random_borders
	$(BIN)/python -m benchmarks.gaits
	$(BIN)/python -m benchmarks.random_rings
	$(BIN)/python -m benchmarks.burster_settings
	$(BIN)/python -m benchmarks.diagrams

docs: $(VENV)/.installed-docs
	$(SHARED_CACHE) $(BIN)/python -W error::UserWarning -m figures --output docs/figures
	$(SHARED_CACHE) $(BIN)/mkdocs build

# Every direct dependency at its lower bound, with an empty cache.
lowest: $(VENV)/.installed
	$(PYTHON) -m venv --clear .venv-lowest
	$(BIN)/python -m pip --python .venv-lowest/bin/python install --quiet --disable-pip-version-check --editable . \
		$$(sed -n '/^install_requires/,/^$$/s/^ *\([a-z0-9]*\)>=\([0-9.]*\).*/\1==\2/p' setup.cfg)
	.venv-lowest/bin/python -m tests.project.smoke

$(VENV)/.installed: setup.cfg
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or newer is needed; pass PYTHON=python3.12." * (sys.version_info < (3, 11)) or 0)'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --only-binary heyoka --editable '.[$*]'
	@touch $@
