"""Tracing NumPy formulas, differentiating them, compiling them and caching the result."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from bayesvine.numerics import cache, normal  # noqa: F401  (normal adds ndtr)
from bayesvine.numerics.tracing import compiler
from bayesvine.numerics.tracing.compiler import vectorize
from bayesvine.numerics.tracing.expression import ZERO, column, derivative, jacobian

FORMULAS = {
    "arithmetic": lambda x, y: (2 - x) * y / (1 + x) - 3 / y + -x,
    "powers": lambda x, y: x**y + 2**x + (x - y) ** 3 + y**-2 + np.square(x) + np.float64(2) * y,
    "logarithms": lambda x, y: np.log1p(np.exp(x) * y) * np.expm1(-y) + np.log(np.sqrt(x)),
    "branches": lambda x, y: np.where(x > y, np.minimum(x, 0.8), abs(x - 1) * np.maximum(y, 1.2)),
    "normal": lambda x, y: special.ndtri(special.ndtr(x) / 2) * special.log_ndtr(y),
}


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_a_formula_and_its_gradient_match_numpy(formula):
    x, y = np.random.default_rng(0).uniform(0.2, 2, (2, 37))
    compiled = vectorize(lambda x, y: (formula(x, y), *jacobian([formula(x, y)], [x, y])[0]))
    value, *slopes = compiled(x, y)
    assert_allclose(value, formula(x, y), atol=1e-11)
    for slope, (h, k) in zip(slopes, 1e-6 * np.eye(2), strict=True):
        assert_allclose(slope, (formula(x + h, y + k) - formula(x - h, y - k)) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("shapes", [((), ()), ((17,), ()), ((3, 1), (5,)), ((0,), ())])
def test_arguments_broadcast(shapes):
    x, y = (np.random.default_rng(0).random(shape) for shape in shapes)
    assert_allclose(vectorize(lambda x, y: x * y + y)(x, y), x * y + y, strict=True)


def test_a_branch_not_taken_may_be_undefined():
    slope = vectorize(lambda x: derivative(np.where(x > 0, np.sqrt(x), 3 * x), x))
    assert_allclose(slope([-1.0, 0.0, 4.0]), [3, 3, 0.25])


def test_equal_subexpressions_are_shared_and_zeros_are_structural():
    x, y = column(0), column(1)
    assert np.log(x + y) is np.log(x + y)
    assert derivative(np.exp(x) * 2, y) is ZERO


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        (lambda x: x if x > 0 else -x, "use numpy.where"),
        (lambda x: math.exp(x), "not math's"),
        (lambda x: np.tanh(x), "cannot use tanh; .* log1p"),
        (lambda x: np.where(x == 0, 1, x), "with < or >"),
    ],
)
def test_what_cannot_be_traced_says_what_to_write(formula, advice):
    with pytest.raises(TypeError, match=advice):
        formula(column(0))


@pytest.fixture
def run_afresh(tmp_path, monkeypatch):
    """Compile and run one formula as a new process would, with an empty disk cache at first."""
    monkeypatch.setattr(cache, "directory", lambda: tmp_path)
    engines, load = [], compiler._load.__wrapped__
    monkeypatch.setattr(compiler, "_load", lambda text: engines.append(load(text)) or engines[-1])
    return lambda: vectorize(lambda x: 3 * x + 1)([2.0]).item()


def test_compiled_code_is_read_back_from_disk(run_afresh, monkeypatch):
    run_afresh()
    monkeypatch.setattr(cache, "write", lambda *_: pytest.fail("compiled a second time"))
    assert run_afresh() == 7


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:99] + bytes([b[99] ^ 1]) + b[100:]],
    ids=["emptied", "cut short", "one bit flipped"],
)
def test_a_damaged_cache_file_is_replaced(run_afresh, tmp_path, damage):
    run_afresh()
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert cache.read(file.name) is None
    assert run_afresh() == 7
    assert cache.read(file.name)


def test_an_unusable_cache_folder_falls_back(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BAYESVINE_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert cache.directory.__wrapped__().is_dir()
    assert "set BAYESVINE_CACHE" in caplog.text
