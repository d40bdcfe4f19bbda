# make demo | test | check | benchmark. PYTHON=... picks the interpreter; each gets its own environment.
PYTHON ?= python3
VENV := .venv-$(shell $(PYTHON) -c "import sys; assert sys.version_info >= (3, 11), 'bayesvine needs Python 3.11 or later'; print(*sys.version_info[:2], sep='.')")
BIN := $(VENV)/bin

.PHONY: demo test check benchmark

demo: $(VENV)/.package
	$(BIN)/bayesvine demo

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist loadfile

check: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed $(ARGS)

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: $(VENV)/.package
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
