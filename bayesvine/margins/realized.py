"""Daily realized variance from trades."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.messages import counted, listed, warn
from bayesvine.data.trades import interval_prices
from bayesvine.margins.specification import Margin

_WHOLE_DAY = 0.75


def realized_volatility(
    trades: Any,
    *,
    interval: str = "5min",
    hours: Sequence[Any] | None = ("09:30", "16:00"),
    timezone: str | None = None,
    arma: tuple[int, int] | None = None,
) -> pd.DataFrame:
    """Each day's sum of squared log returns between volume-weighted prices.

    An empty interval keeps the price before it, and no return spans a night. Averaging prices
    smooths them: with busy trading, the variance is about two thirds of the day's own.

    Parameters
    ----------
    trades : table
        Of one asset, with the columns `price` and `size` (or `volume`), and times as its index or
        in a column `time`. Other columns are ignored.
    interval : str
    hours : pair of str, or None
        The opening and the close, on the exchange's clock; None is the whole day. Trades outside
        are left out, with a warning.
    timezone : str, optional
        The exchange's, such as "America/New_York". Times with a zone are converted to it, and
        times without one are taken as on its clock already.
    arma : (p, q), optional
        Square the residuals of this ARMA model of all the returns instead, which removes the
        autocorrelation that trading frictions and averaging cause.

    Returns
    -------
    DataFrame
        By date: `variance`, `volatility` (its root), `log_volatility`, the `close`, and the number
        of `intervals` with trades. A day whose price never moves has NaN for the first three.

    Examples
    --------
    >>> times = pd.date_range("2024-03-01 09:30", periods=3, freq="5min")
    >>> trades = pd.DataFrame({"price": [100, 101, 100], "size": 50}, times)
    >>> realized_volatility(trades)["volatility"].round(4).item()
    0.0141
    """
    if arma is not None and (np.shape(arma) != (2,) or np.asarray(arma).dtype.kind != "i"):
        raise ValueError(f"arma is a pair of orders, such as (1, 1), not {arma!r}")
    prices = interval_prices(trades, interval, hours, timezone)
    logs = np.log(prices["price"]).unstack()
    logs = logs.reindex(columns=range(logs.columns.min(), logs.columns.max() + 1))
    logs = logs.ffill(axis=1, limit_area="inside")
    returns, spans = logs.diff(axis=1), logs.count(axis=1)
    still = ~(returns.abs() > 1e-12).any(axis=1)
    if arma is not None:
        found = Margin(f"arma({arma[0]},{arma[1]})").fit(
            (stacked := returns.stack().dropna()).values
        )
        returns = (stacked * 0 + (found.residuals * found.volatility).to_numpy()).unstack()
    variance = returns.pow(2).sum(axis=1).reindex(still.index).mask(still)
    if still.any():
        warn(f"the price never moves on {_days(still)}, which get NaN")
    if (short := (spans < _WHOLE_DAY * spans.max()) & ~still).any():
        warn(
            f"on {_days(short)}, trades span under {_WHOLE_DAY:.0%} of the longest day, which "
            "lowers the variance; drop a day that is unfinished"
        )
    by_day = prices["last"].groupby("day")
    columns = {"variance": variance, "volatility": np.sqrt(variance)}
    columns |= {"log_volatility": np.log(variance) / 2, "close": by_day.last()}
    return pd.DataFrame(columns | {"intervals": by_day.size()}).rename_axis("date")


def _days(flagged: pd.Series) -> str:
    dates = listed(flagged.index[flagged].strftime("%Y-%m-%d"), 4)
    return f"{counted(flagged.sum(), 'day')} ({dates})"
