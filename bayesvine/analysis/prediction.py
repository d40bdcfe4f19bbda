"""The posterior predictive: new rows from it, and the score of new rows under it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesvine.analysis.scenarios import DRAWS, Thinned
from bayesvine.data import DataError, as_table
from bayesvine.inference.posterior import Posterior
from bayesvine.numerics.threads import in_parallel
from bayesvine.vines.arguments import Seed, count


def simulate(
    post: Posterior, n: int, *, horizon: int = 1, draws: int = DRAWS, seed: Seed = None
) -> pd.DataFrame:
    """Rows from the posterior predictive, in the data's units.

    Parameters
    ----------
    post : Posterior
    n : int
    horizon : int
        Each row is the sum over so many days after the sample.
    draws : int
        How many posterior draws share the rows between them.
    seed : int or numpy.random.Generator, optional
    """
    thinned, rng, names = Thinned.of(post, draws), np.random.default_rng(seed), post.structure.names
    shape = len(names), count(horizon, "horizon")
    shares = rng.multinomial(count(n, "n"), np.full(len(thinned), 1 / len(thinned)))
    streams = rng.spawn(len(thinned))

    def rows(k: int) -> np.ndarray:
        return thinned[k].totals(streams[k].standard_normal((*shape, shares[k]))).T

    simulated = np.concatenate(in_parallel(rows, np.flatnonzero(shares).tolist()))
    return pd.DataFrame(rng.permutation(simulated), columns=list(names))


def log_predictive(post: Posterior, new_data: Any, *, draws: int = DRAWS) -> pd.Series:
    """The posterior predictive log-density of each new row.

    It is on the data's scale if every margin is parametric, and is otherwise the copula's; the
    result's `attrs["scale"]` says which. Under mean or volatility filters, the rows are taken as
    the days that follow the sample, and each is scored given those before it.

    Parameters
    ----------
    post : Posterior
    new_data : table
        With the fit's columns, in the same units. An incomplete row scores NaN.
    draws : int
        How many posterior draws to average over.
    """
    thinned, table = Thinned.of(post, draws), _matched(new_data, post.structure.names)
    complete = table.notna().all(axis=1).to_numpy()
    columns = table.to_numpy()[complete].T.copy()

    def score(k: int) -> tuple[np.ndarray, bool]:
        scenario = thinned[k]
        scored = [f.score(column) for f, column in zip(scenario.forecasts, columns, strict=True)]
        copula = scenario.log_density(np.stack([scores for scores, _ in scored]))
        densities = [density for _, density in scored if density is not None]
        parametric = len(densities) == len(scored)
        return copula + (sum(densities) if parametric else 0), parametric

    each, parametric = zip(*in_parallel(score, range(len(thinned))), strict=True)
    result = pd.Series(np.nan, table.index, name="log_predictive")
    result[complete] = special.logsumexp(each, axis=0) - np.log(len(each))
    result.attrs["scale"] = "data" if parametric[0] else "copula"
    return result


def _matched(data: Any, names: tuple[str, ...]) -> pd.DataFrame:
    if isinstance(data, pd.Series):  # one row
        data = data.to_frame().T
    if not hasattr(data, "columns"):
        data = np.atleast_2d(data)
        if data.shape[1] != len(names):
            raise DataError(f"the fit has {len(names)} columns, but new_data has {data.shape[1]}")
        data = pd.DataFrame(data, columns=list(names))
    table = as_table(data)
    if missing := [name for name in names if name not in table.columns]:
        raise DataError(f"new_data has no column {missing[0]!r}; the fit is on {list(names)}")
    return table[list(names)]
