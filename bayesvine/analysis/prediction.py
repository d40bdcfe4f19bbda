"""The posterior predictive: new rows from it, and the score of new rows under it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesvine.analysis.forecasting import check_scale
from bayesvine.analysis.scenarios import DRAWS, Scenario, Thinned
from bayesvine.data import DataError, as_table
from bayesvine.data.messages import counted, row_at, warn
from bayesvine.data.series import as_series, clock_times, in_time_order
from bayesvine.inference.fitted import Fitted
from bayesvine.inference.serial.posterior import SerialFit
from bayesvine.numerics.normal import MAX_SCORE
from bayesvine.numerics.threads import in_parallel
from bayesvine.vines.arguments import Seed, count
from bayesvine.vines.conditioning import Given, parse_given, warn_if_thin

_LONGEST_WAIT = 2  # for the next row, in the sample's longest gaps


def simulate(
    post: Fitted,
    n: int,
    given: Mapping[str, Any] | None = None,
    horizon: int = 1,
    *,
    scale: str = "data",
    draws: int = DRAWS,
    seed: Seed = None,
) -> pd.DataFrame:
    """Rows from the posterior predictive, in the data's units.

    Parameters
    ----------
    post : Posterior or Estimate
    n : int
    given : mapping, optional
        A value or a `(low, high)` interval for any of the variables, on the first day; None
        leaves an end open. It is a supposition, not data: it reweighs neither the draws nor
        their hidden states.
    horizon : int
        Each row is the sum over so many days after the sample.
    scale : {"data", "quantile"}
        Whether `given` is in the data's units, or holds probabilities.
    draws : int
        How many posterior draws share the rows between them.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    DataFrame
        `attrs["exact"]` is False where the structure cannot condition on `given` directly, so
        that rows were resampled; `attrs["effective_sample_size"]` says what they are worth.
    """
    if scale not in ("data", "quantile"):
        raise ValueError(f"scale must be 'data' or 'quantile', not {scale!r}")
    thinned, rng, names = Thinned.of(post, draws), np.random.default_rng(seed), post.structure.names
    bounds = {} if given is None else parse_given(given, names, unit=scale == "quantile")
    shape = len(names), count(horizon, "horizon")
    shares = thinned.shares(n, rng)
    streams = rng.spawn(len(thinned))

    def rows(k: int) -> tuple[np.ndarray, float, bool]:
        scenario, size = thinned[k], int(shares[k])
        noise = streams[k].standard_normal((*shape, size))
        if not bounds:
            return scenario.totals(noise).T, size, True
        sampler = scenario.given(_as_scores(bounds, scenario, scale))
        first, effective = sampler.sample(size, streams[k])
        scores = np.concatenate([first[:, None], scenario.scores(noise)[:, 1:]], axis=1)
        return scenario.sums(scores).T, effective, sampler.exact

    parts, effective, exact = zip(*in_parallel(rows, np.flatnonzero(shares).tolist()), strict=True)
    simulated = rng.permutation(np.concatenate(parts))
    for j, ends in bounds.items() if scale == "data" and horizon == 1 else ():
        simulated[:, j] = np.clip(simulated[:, j], *ends)  # only rounding is at stake
    table = pd.DataFrame(simulated, columns=list(names))
    worth = n * n / sum(len(part) ** 2 / size for part, size in zip(parts, effective, strict=True))
    table.attrs = post._attrs() | {"exact": all(exact), "effective_sample_size": worth}
    warn_if_thin(worth, n)
    return table


def _as_scores(bounds: Given, scenario: Scenario, scale: str) -> Given:
    def score(j: int, value: float) -> float:
        if scale == "quantile":
            return special.ndtri(value)
        if not np.isfinite(value):
            return value
        z = scenario.forecasts[j].score(np.array([value]))[0][0]
        return np.clip(z, -MAX_SCORE, MAX_SCORE)

    scores = {j: (score(j, low), score(j, high)) for j, (low, high) in bounds.items()}
    for j, (low, high) in scores.items():
        if low >= MAX_SCORE or high <= -MAX_SCORE:
            raise ValueError(
                f"the model gives {scenario.post.structure.names[j]!r} no chance of reaching "
                f"{bounds[j][0] if low > 0 else bounds[j][1]:g}; check its units"
            )
    return scores


def log_predictive(post: Fitted, new_data: Any, *, draws: int = DRAWS) -> pd.Series:
    """The posterior predictive log-density of each new row.

    It is on the data's scale if every margin is parametric, and is otherwise the copula's; the
    result's `attrs["scale"]` says which. Under filters, lags or dynamics, the rows are taken as
    the days that follow the sample, and each is scored given those before it. New rows do not
    reweigh the draws. `attrs["approximations"]` names any approximation.

    Parameters
    ----------
    post : Posterior or Estimate
    new_data : table
        With the fit's columns, or its one series, in the same units. An incomplete row scores NaN.
    draws : int
        How many posterior draws to average over.
    """
    thinned = Thinned.of(post, draws)
    table = _matched(new_data, post)
    if post._filtered or post._dynamic or post._lags:
        table = _following(table, post)
    complete = table.notna().all(axis=1).to_numpy()
    columns = table.to_numpy()[complete].T.copy()

    def score(k: int) -> tuple[np.ndarray, bool]:
        scenario = thinned[k]
        laws = post._laws(scenario.chain, scenario.draw)
        scored = [law.score(y) for law, y in zip(laws, columns, strict=True)]
        copula = scenario.log_predictive(np.stack([scores for scores, _ in scored]))
        densities = [density for _, density in scored if density is not None]
        parametric = len(densities) == len(scored)
        return copula + (sum(densities) if parametric else 0), parametric

    each, parametric = zip(*in_parallel(score, range(len(thinned))), strict=True)
    result = pd.Series(np.nan, table.index, name="log_predictive")
    result[complete] = special.logsumexp(each, axis=0) - np.log(len(each))
    scale = {"scale": "data" if parametric[0] else "copula"}
    result.attrs = post._attrs(*post._predictive_approximations) | scale
    return result


def _following(table: pd.DataFrame, post: Fitted) -> pd.DataFrame:
    """In order, with a warning wherever the rows do not go on from the sample, one by one."""
    table = in_time_order(table)
    complete = table.notna().all(axis=1).to_numpy()
    if skipped := len(np.trim_zeros(complete, "b")) - complete.sum():
        warn(f"skipped {counted(skipped, 'incomplete row')}, taking the rows around as adjacent")
    old, new = post._groups["observed_data"].get_index("row"), clock_times(table.index)
    dated = len(new) and old.dtype.kind == new.dtype.kind == "M"
    if dated and not old[-1] < new[0] <= old[-1] + _LONGEST_WAIT * old.diff().max():
        warn(
            f"new_data starts at {row_at(new, 0)}, but is scored as if it came right after the "
            f"sample's last, {row_at(old, -1)}; give the rows from there on"
        )
    if isinstance(post, SerialFit) and complete.any():
        check_scale(post, table.to_numpy()[complete], "new_data")
    return table


def _matched(data: Any, post: Fitted) -> pd.DataFrame:
    if post._lags:
        return as_series(data, gaps=True).to_frame()
    names = post.structure.names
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
