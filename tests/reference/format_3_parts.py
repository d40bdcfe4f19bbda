"""Save small fits with the other parts that format 3 added, for later releases to open.

With a release that writes format 3 installed, this writes format_3_design.nc and format_3_pymc.nc:

    cd tests && python -m reference.format_3_parts
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvine as bv

EVENT = {"a": (None, 0.5), "b": (None, 0.5)}


def sample():
    a, b, age = np.random.default_rng(0).standard_normal((3, 30))
    return pd.DataFrame({"a": a, "b": a + b, "age": age}, pd.date_range("2020", periods=30))


def with_a_design():
    """Return a fit with weights, clusters and dates, and with exact and censored ranks."""
    table = sample()[["a", "b"]]
    table = table.assign(b=table["b"].clip(-1), b_below=1.0 * (table["b"] < -1))
    design = {"row_weights": np.arange(30) % 3 + 1, "clusters": np.arange(30) // 2, "serial": True}
    return bv.fit(table, families="gaussian", draws=20, chains=1, seed=0, **design)


def with_a_regressor():
    import pymc as pm

    table = sample()
    with pm.Model() as model:
        mean = pm.Normal("slope") * pm.Data("age", table["age"].to_numpy())
        margins = {"a": pm.Normal.dist(mean, 1), "b": pm.Normal.dist(0, 1.5)}
        bv.add_vine("y", table[["a", "b"]], structure="dvine", margins=margins, families="gaussian")
        trace = pm.sample(20, tune=50, chains=1, random_seed=0, progressbar=False)
    return bv.from_pymc(trace, model, "y")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # the chains are short, to keep the files small
    for name, post, given in [
        ("design", with_a_design(), None),
        ("pymc", with_a_regressor(), {"age": 2}),
    ]:
        post.save(Path(__file__).with_name(f"format_3_{name}.nc"))
        chances = bv.probability(post, EVENT, given)
        print(name, float(chances.mean()), float(chances.std()))
