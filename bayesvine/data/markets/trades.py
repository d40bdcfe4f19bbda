"""Aggregation of a table of trades into volume-weighted prices at regular intervals."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.reading.index import oldest_first
from bayesvine.data.table import as_frame, as_table
from bayesvine.messages import DataError, counted, listed, quoted, row_at, warn

_ROLES = {
    "time": ("time", "timestamp", "datetime", "dt", "date"),
    "price": ("price",),
    "size": ("size", "volume", "quantity", "qty"),
    "symbol": ("symbol", "ticker"),
}
_DAY = pd.Timedelta(days=1)


def interval_prices(
    trades: Any, interval: Any, hours: Sequence[Any] | None, timezone: Any
) -> pd.DataFrame:
    """Return each interval's volume-weighted mean `price` and its `last` price.

    The index has the levels `day` and `interval`, and omits intervals without trades. An interval
    includes its start but not its end, except that the day's last one includes the closing time.
    """
    table = _checked(trades)
    step = _checked_interval(interval)
    times = _local_times(table.index, timezone)
    start, end = (pd.Timedelta(0), _DAY) if hours is None else _checked_hours(hours)
    if 2 * step > end - start:
        raise ValueError(f"an interval of {interval!r} does not fit twice into the trading hours")
    clock = times - times.normalize()
    inside = (clock >= start) & (clock <= end)
    if not inside.all():
        zone = timezone or table.index.tz
        outside = (
            f"{(~inside).sum():,} of {counted(len(table), 'trade')} lie outside the hours {hours}"
        )
        advice = f"{f' in {zone}' if zone else ''}; check `hours` and `timezone`"
        if not inside.any():
            raise DataError(outside + advice)
        warn(f"{outside}{advice}, because those trades were left out")
    number = np.minimum((clock - start) // step, np.ceil((end - start) / step) - 1).astype(int)
    table = table.assign(day=times.normalize(), interval=number, value=table.prod(axis=1))[inside]
    groups = table.groupby(["day", "interval"])
    price = groups["value"].sum() / groups["size"].sum()
    return pd.DataFrame({"price": price, "last": groups["price"].last()})


def _checked(trades: Any) -> pd.DataFrame:
    """Return the usable trades as the columns `price` and `size`, indexed and sorted by time."""
    frame = as_frame(trades)
    named = {str(name).strip().lower(): name for name in frame.columns}
    found = {
        role: next(named[word] for word in words if word in named)
        for role, words in _ROLES.items()
        if named.keys() & words
    }
    if "symbol" in found and (symbols := frame[found.pop("symbol")].dropna().unique()).size > 1:
        raise DataError(f"the trades are of {listed(map(quoted, symbols), 4)}; select one of them")
    if missing := {"price", "size"} - set(found):
        raise DataError(
            f"the trades have no column named {' or '.join(_ROLES[min(missing)])}; add or rename "
            f"one (they have {list(frame.columns)}); with size=1, all trades weigh the same"
        )
    table = as_table(frame[list(found.values())].set_axis(list(found), axis=1))
    if not isinstance(table.index, pd.DatetimeIndex) or "time" in table:
        raise DataError("the trades need a date with a time, as their index or a column named time")
    if len(table) and (table.index == table.index.normalize()).all():
        raise DataError("the trades have dates but no times of day; join the two in one column")
    if (wrong := ((table["price"] <= 0) | (table["size"] < 0)).to_numpy()).any():
        raise DataError(
            f"{row_at(table.index, wrong.argmax())} has {table.iloc[wrong.argmax()].to_dict()}, "
            "but prices are positive and sizes not negative; correct it or mark it as missing"
        )
    usable = (table["price"].notna() & (table["size"] > 0)).to_numpy() & table.index.notna()
    if not usable.any():
        raise DataError("there is no trade with a time, a price and a size")
    if not usable.all():
        warn(f"dropped {counted((~usable).sum(), 'trade')} without a time, a price or a size")
    return oldest_first(table[usable], [])


def _local_times(times: pd.DatetimeIndex, timezone: Any) -> pd.DatetimeIndex:
    """Return the exchange's local times, without a zone. Times that have no zone are unchanged."""
    if timezone is not None:
        try:
            # For times without a zone, this converts an empty index, to check the zone's name.
            converted = (times if times.tz else times[:0].tz_localize("UTC")).tz_convert(timezone)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"unknown timezone {timezone!r}; give a name such as 'America/New_York'"
            ) from error
        times = converted if times.tz else times
    return times.tz_localize(None)


def _checked_interval(interval: Any) -> pd.Timedelta:
    problem = ValueError(f"interval is a length of time such as '5min', not {interval!r}")
    try:
        step = pd.Timedelta(interval)
    except ValueError as error:
        raise problem from error
    if not step >= pd.Timedelta(seconds=1):  # pandas reads a bare number as nanoseconds
        raise problem
    return step


def _checked_hours(hours: Sequence[Any]) -> tuple[pd.Timedelta, pd.Timedelta]:
    problem = ValueError(
        f"hours is an opening and a later closing time, such as ('09:30', '16:00'), not {hours!r}"
    )
    try:
        clock = [h if isinstance(h, dt.time) else dt.time.fromisoformat(h.zfill(5)) for h in hours]
        start, end = (pd.Timedelta(time.isoformat()) for time in clock)
    except (AttributeError, TypeError, ValueError) as error:
        raise problem from error
    if start >= end:
        raise problem
    return start, end
