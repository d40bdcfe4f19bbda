"""The kernels against pyvinecopulib, and against a plain PyTensor graph. One thread each."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

import bayesvine as bv
from benchmarks.timing import Row, best, timed

FAMILIES = (
    "gaussian",
    "student",
    "clayton",
    "gumbel",
    "frank",
    "joe",
    "bb1",
    "bb6",
    "bb7",
    "bb8",
    "tawn",
)
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


def _gradient(measure: str, vine: bv.Vine, u: np.ndarray) -> Row:
    peer = vine.to_pyvinecopulib()
    theirs = peer.gradient(u, step_wise=False) * len(u)
    np.testing.assert_allclose(vine.loglik_and_grad(u)[1], theirs, rtol=1e-3, atol=1e-2)
    ours = best(lambda: vine.loglik_and_grad(u), 0.5)
    return Row(measure, ours, best(lambda: peer.gradient(u, step_wise=False)))


def selected_vine(peer: Any, u: np.ndarray) -> Iterator[Row]:
    vine = bv.Vine.from_pyvinecopulib(peer)
    gradient = _gradient("Value and gradient", vine, u)
    dependent = sum(copula.family != "independence" for copula in vine.pair_copulas)
    yield gradient._replace(remark=f"{dependent} of {len(vine.pair_copulas)} edges dependent")
    if os.uname().machine == "x86_64":
        yield Row("The same, with AVX2 only", _in_process(vine, u, _AVX2), gradient.peer)
    yield Row("Log-likelihood", best(lambda: vine.logpdf(u)), best(lambda: peer.loglik(u)))
    yield Row(
        "Simulation, 5,000 rows", best(lambda: vine.sample(5000)), best(lambda: peer.sample(5000))
    )


def single_families(peer: Any, u: np.ndarray) -> Iterator[Row]:
    """The same structure, with one family on every edge and tau falling from tree to tree."""
    structure = bv.Vine.from_pyvinecopulib(peer).structure
    for family in FAMILIES:
        vine = bv.Vine(
            structure, [bv.PairCopula.from_tau(family, 0.3 / e.tree) for e in structure.edges]
        )
        yield _gradient(
            f"Value and gradient, all {family}",
            vine,
            np.asfortranarray(vine.sample(len(u), seed=0)),
        )


def _in_process(vine: bv.Vine, u: np.ndarray, environment: dict[str, str]) -> float:
    code = (
        "import pickle, sys; from benchmarks.timing import best;"
        "vine, u = pickle.load(sys.stdin.buffer);"
        "vine.loglik_and_grad(u); print(best(lambda: vine.loglik_and_grad(u)))"
    )
    command, given = [sys.executable, "-c", code], pickle.dumps((vine, u))
    return float(subprocess.check_output(command, input=given, env=os.environ | environment))


def plain_graph(rows: int) -> Iterator[Row]:
    """A Gumbel D-vine on four variables, as a PyMC user would write it. The graph is the peer."""
    import pytensor
    import pytensor.tensor as pt

    def gumbel(u: Any, v: Any, theta: Any) -> tuple[Any, Any, Any]:
        x, y = -pt.log(u), -pt.log(v)
        norm = (x**theta + y**theta) ** (1 / theta)
        log_h1, log_h2 = (t - norm + (theta - 1) * pt.log(t / norm) for t in (x, y))
        return log_h1 + log_h2 + norm + pt.log1p((theta - 1) / norm), pt.exp(log_h1), pt.exp(log_h2)

    params = np.array([2.0, 1.8, 1.6, 1.3, 1.2, 1.1])
    vine = bv.Vine(bv.Structure.dvine(list("abcd")), [bv.PairCopula("gumbel", p) for p in params])
    u, theta = vine.sample(rows, seed=0), pt.dvector()
    left, right, total, edge = list(u.T[:-1]), list(u.T[1:]), 0, 0
    while left:
        terms = [
            gumbel(a, b, theta[edge + k]) for k, (a, b) in enumerate(zip(left, right, strict=True))
        ]
        total, edge = total + sum(t[0].sum() for t in terms), edge + len(terms)
        left, right = [t[2] for t in terms[:-1]], [t[1] for t in terms[1:]]

    def compiled() -> Any:
        with pytensor.config.change_flags(numba__cache=False):
            function = pytensor.function([theta], [total, pt.grad(total, theta)], mode="NUMBA")
            function(params)
        return function

    compiling, function = timed(compiled)
    np.testing.assert_allclose(function(params)[1], vine.loglik_and_grad(u)[1], rtol=1e-6)
    ours, theirs = best(lambda: vine.loglik_and_grad(u)), best(lambda: function(params))
    yield Row(
        "Value and gradient, d = 4, against a plain graph",
        ours,
        theirs,
        f"which took {compiling:.0f} s to compile",
    )
