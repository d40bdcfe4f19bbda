"""Daily realized variance from trades."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.markets.trades import interval_prices
from bayesvine.margins.filters.specification import Margin
from bayesvine.messages import counted, listed, warn

_WHOLE_DAY = 0.75  # a day whose trades span less than this share of the longest draws a warning


def realized_volatility(
    trades: Any,
    *,
    interval: str = "5min",
    hours: Sequence[Any] | None = ("09:30", "16:00"),
    timezone: str | None = None,
    arma: tuple[int, int] | None = None,
) -> pd.DataFrame:
    """Compute each day's realized variance and volatility from one asset's trades.

    Each day is cut into intervals, and each interval gets the volume-weighted mean of its prices.
    The realized variance is the sum of the squared log returns between those prices. An interval
    without trades keeps the price before it, and no return spans a night.

    Averaging the prices smooths them. With busy trading, the result is therefore about two thirds
    of the true variance from open to close.

    Parameters
    ----------
    trades : DataFrame
        One asset's trades, with the columns `price` and `size` (or `volume`). The times are its
        index, or a column `time`. Other columns are ignored.
    interval : str, default "5min"
        The length of an interval, as `pandas.Timedelta` reads it.
    hours : pair of str or None, default ("09:30", "16:00")
        The opening and the closing time, on the exchange's clock. None means the whole day.
    timezone : str, optional
        The exchange's time zone, such as "America/New_York". Times with a zone are converted to it.
        Times without a zone are taken to be on the exchange's clock already.
    arma : pair of int, optional
        The orders (p, q) of an ARMA model, which is fitted to all the intraday returns. Its
        residuals are then squared in place of the returns. This removes the autocorrelation that
        trading frictions and averaging cause.

    Returns
    -------
    DataFrame
        One row for each date, with the columns `variance`, `volatility` (its square root),
        `log_volatility`, `close` (the last price) and `intervals` (the number with trades). The
        first three are NaN on a day whose price never moves.

    Warns
    -----
    DataWarning
        If trades outside `hours` are left out, if a day's price never moves, or if a day's trades
        span less than 75% of the longest day.

    See Also
    --------
    forecast_volatility : Forecast the volatility from this table.
    realized_value_at_risk : The value at risk that such a forecast implies.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesvine as bv
    >>> times = pd.date_range("2024-03-01 09:30", periods=3, freq="5min")
    >>> trades = pd.DataFrame({"price": [100, 101, 100], "size": 50}, times)
    >>> bv.realized_volatility(trades)["volatility"].round(4).item()
    0.0141

    References
    ----------
    Andersen, T. G., Bollerslev, T., Diebold, F. X. and Labys, P. (2003). Modeling and forecasting
    realized volatility. Econometrica 71, 579-625.
    """
    if arma is not None and (np.shape(arma) != (2,) or np.asarray(arma).dtype.kind != "i"):
        raise ValueError(f"arma is a pair of orders, such as (1, 1), not {arma!r}")
    prices = interval_prices(trades, interval, hours, timezone)
    logs = np.log(prices["price"]).unstack()
    logs = logs.reindex(columns=range(logs.columns.min(), logs.columns.max() + 1))
    logs = logs.ffill(axis=1, limit_area="inside")
    returns = logs.diff(axis=1)
    spans = logs.count(axis=1)
    is_flat = ~(returns.abs() > 1e-12).any(axis=1)
    if arma is not None:
        stacked = returns.stack().dropna()
        fitted = Margin(f"arma({arma[0]},{arma[1]})").fit(stacked.to_numpy())
        residuals = (fitted.residuals * fitted.volatility).to_numpy()
        returns = pd.Series(residuals, stacked.index).unstack()
    variance = returns.pow(2).sum(axis=1).reindex(is_flat.index).mask(is_flat)
    if is_flat.any():
        warn(f"the price never moves on {_days(is_flat)}, so the variance there is NaN")
    if (short := (spans < _WHOLE_DAY * spans.max()) & ~is_flat).any():
        warn(
            f"on {_days(short)}, trades span under {_WHOLE_DAY:.0%} of the longest day, which "
            "lowers the variance; drop a day that is unfinished"
        )
    by_day = prices["last"].groupby("day")
    columns = {"variance": variance, "volatility": np.sqrt(variance)}
    columns |= {"log_volatility": np.log(variance) / 2, "close": by_day.last()}
    return pd.DataFrame(columns | {"intervals": by_day.size()}).rename_axis("date")


def _days(flagged: pd.Series) -> str:
    """Return the number and the dates of the flagged days, for a message."""
    dates = listed(flagged.index[flagged].strftime("%Y-%m-%d"), 4)
    return f"{counted(flagged.sum(), 'day')} ({dates})"
