"""Timings beside a plain PyMC model: a Gumbel D-vine on four variables, written with PyTensor.

That model is what a PyMC user would write without this package. `benchmarks.speed` runs these.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import bayesvine as bv
from bayesvine.results.arviz_versions import array_stats
from benchmarks.timing import Row, best, quiet_fit, timed

THETAS = np.array([2.0, 1.8, 1.6, 1.3, 1.2, 1.1])
VINE = bv.Vine(
    bv.Structure.dvine(list("abcd")), [bv.PairCopula("gumbel", theta) for theta in THETAS]
)


def log_likelihood(u: np.ndarray, theta: Any) -> Any:
    import pytensor.tensor as pt

    def gumbel(u: Any, v: Any, theta: Any) -> tuple[Any, Any, Any]:
        x, y = -pt.log(u), -pt.log(v)
        norm = (x**theta + y**theta) ** (1 / theta)
        log_h1, log_h2 = (t - norm + (theta - 1) * pt.log(t / norm) for t in (x, y))
        return log_h1 + log_h2 + norm + pt.log1p((theta - 1) / norm), pt.exp(log_h1), pt.exp(log_h2)

    left, right = list(u.T[:-1]), list(u.T[1:])
    total = edge = 0
    while left:
        pairs = enumerate(zip(left, right, strict=True), edge)
        terms = [gumbel(a, b, theta[k]) for k, (a, b) in pairs]
        total += sum(term[0].sum() for term in terms)
        edge += len(terms)
        left, right = [term[2] for term in terms[:-1]], [term[1] for term in terms[1:]]
    return total


def gradient(rows: int) -> Iterator[Row]:
    import pytensor
    import pytensor.tensor as pt

    u, theta = VINE.sample(rows, seed=0), pt.dvector()
    total = log_likelihood(u, theta)

    def compiled() -> Any:
        with pytensor.config.change_flags(numba__cache=False):
            function = pytensor.function([theta], [total, pt.grad(total, theta)], mode="NUMBA")
            function(THETAS)
        return function

    compiling, function = timed(compiled)
    np.testing.assert_allclose(function(THETAS)[1], VINE.loglik_and_grad(u)[1], rtol=1e-6)
    ours, theirs = best(lambda: VINE.loglik_and_grad(u)), best(lambda: function(THETAS))
    remark = f"which took {compiling:.0f} s to compile"
    yield Row("Value and gradient, d = 4, against a plain graph", ours, theirs, remark)


def effective_draws(rows: int) -> Iterator[Row]:
    """Time 1,000 effective draws beside nutpie's sampling of the plain model.

    Both sides have a uniform prior on tau, and make 4 x 1,000 draws on two cores.
    """
    import nutpie
    import pymc as pm

    u = VINE.sample(rows, seed=0)
    with pm.Model() as model:
        tau = pm.Uniform("tau", 0, 0.99, shape=len(THETAS))
        pm.Potential("vine", log_likelihood(u, 1 / (1 - tau)))
    compiling, compiled = timed(lambda: nutpie.compile_pymc_model(model))
    started = time.perf_counter()
    trace = nutpie.sample(compiled, draws=1000, chains=4, cores=2, seed=1, progress_bar=False)
    theirs = time.perf_counter() - started, trace["posterior"]["tau"].values

    options = {"margins": "uniform", "structure": VINE.structure, "families": "gumbel_0"}
    table = pd.DataFrame(u, columns=list(VINE.structure.names))
    seconds, post = timed(lambda: quiet_fit(table, draws=1000, cores=2, **options))
    ours = seconds, post.draws["tau"].values
    np.testing.assert_allclose(ours[1].mean(axis=(0, 1)), theirs[1].mean(axis=(0, 1)), atol=0.003)
    for kind, more in [("bulk", {}), ("tail", {"prob": (0.05, 0.95)})]:
        rates = [
            array_stats().ess(np.moveaxis(draws, 2, 0), method=kind, **more).min() / seconds
            for seconds, draws in (ours, theirs)
        ]
        remark = "{:.0f} against {:.0f} a second; ".format(*rates)
        remark += f"nutpie's {compiling:.0f} s of compiling are left out"
        yield Row(
            f"1,000 effective draws ({kind}), against nutpie", *(1000 / np.array(rates)), remark
        )
