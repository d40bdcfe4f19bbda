"""Save a small fit whose answers are corrected for model error, for later releases to open.

With a release that writes format 3 installed, this writes format_3.nc:

    cd tests && python -m reference.format_3
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvine as bv


def sample():
    """Return rows in which `b` is high at both ends of `a`, which no candidate family can show."""
    a, b, c = np.random.default_rng(0).standard_normal((3, 200))
    return pd.DataFrame({"a": a, "b": a**2 + b / 2, "c": a + c})


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # the chains are short, to keep the file small
    post = bv.fit(
        sample(), families=["gaussian", "frank"], draws=20, tune=60, chains=2, cores=1, seed=0
    )
    post.save(Path(__file__).with_suffix(".nc"))
    print(bv.log_predictive(post, [[0.5, -0.2, 0.1], [-1, -1.5, -0.8]]).sum())
    print(bv.summary(post)["tau_mean"].sum())
