# CONTRIBUTING.md describes these targets.
# PYTHON=... picks the interpreter; each gets its own environment.
PYTHON ?= python3
VENV := .venv-$(shell $(PYTHON) -c "import sys; assert sys.version_info >= (3, 11), 'bayesvine needs Python 3.11 or later'; print(*sys.version_info[:2], sep='.')")
BIN := $(VENV)/bin
# The number of processes that share the tests. With 0, pytest runs them itself.
WORKERS ?= 2

# Little of what is installed is ever imported, so Python is left to compile modules as it needs them.
# It must be allowed to keep the result, or every new process would compile them all again.
INSTALL := $(BIN)/python -m pip install -q --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-all setup setup-oldest check examples tutorial docs browse installs benchmark

demo: $(VENV)/.package
	$(BIN)/bayesvine demo --out build/demo --force

test: $(VENV)/.test
	$(BIN)/pytest -q -n $(WORKERS) --dist loadfile -m "not slow"

# ARGS=FILE picks some of them.
test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n $(WORKERS) --dist worksteal -m slow $(ARGS)

test-all: $(VENV)/.dev
	$(BIN)/pytest -q -n $(WORKERS) --dist worksteal

setup: $(VENV)/.dev

check: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# ARGS=--inplace also saves the notebooks' new output.
examples: $(VENV)/.dev
	$(BIN)/python examples/first_fit.py
	ls examples/*.ipynb | xargs -P 2 -n 1 $(BIN)/jupyter-execute --timeout=900 $(ARGS)
	$(if $(findstring --inplace,$(ARGS)),$(BIN)/python manual/tidy_notebooks.py)

tutorial: $(VENV)/.dev
	$(BIN)/python manual/tutorial.py

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

browse: docs
	$(BIN)/pytest -q manual/test_in_a_browser.py

installs:
	tests/installs.sh $(PYTHON) $(OTHER)

benchmark: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed $(ARGS)

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: $(VENV)/.package
	$(INSTALL) -e ".[$*]"
	touch $@

# The environment of `make test`, with the oldest release of each dependency that is allowed.
setup-oldest:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python tests/oldest.py > $(VENV)/oldest.txt
	$(INSTALL) -c $(VENV)/oldest.txt -e ".[test]"
	touch $(VENV)/.package $(VENV)/.test $(VENV)/.dev
