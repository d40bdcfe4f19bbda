"""What holds for every test, in `tests/` and in the docstrings."""

import gc
import os
import re

import pytest

# The tests already run side by side, and an idle BLAS thread spins on the core that another needs.
os.environ.setdefault("OMP_NUM_THREADS", "1")
pytest.register_assert_rewrite("copula_checks", "fitting", "information")

_SAMPLING = re.compile(r"(bv\.fit|bv\.fit_series|bv\.backtest|pm\.sample)\(")


def pytest_configure():
    """Collect garbage seldom: compilers and plots make millions of objects, and keep most."""
    gc.set_threshold(100_000)


def pytest_collection_modifyitems(items):
    """Leave each docstring's example that samples a posterior to `make test-slow`."""
    for item in items:
        examples = item.dtest.examples if isinstance(item, pytest.DoctestItem) else ()
        if any(_SAMPLING.search(example.source) for example in examples):
            item.add_marker(pytest.mark.slow)
