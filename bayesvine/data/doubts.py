"""Checks for signs that a table is not what the user thinks it is.

Each check yields the text of its warnings. None of them changes the data.
"""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from bayesvine.data.likeness import columns_like_returns, likely_units, typical_move
from bayesvine.data.markets.price_jumps import price_jumps
from bayesvine.data.markets.stale_prices import stale_prices
from bayesvine.data.reading.fields import fields_of_one_asset
from bayesvine.data.reading.missing_codes import suspected_code
from bayesvine.data.table import dates_of
from bayesvine.messages import counted, listed, quoted, row_at

# Ties are heavy if two random rows are equal with more than this probability. That happens with a
# sixth of the rows on one value, or with about 30 equally likely values.
HEAVY_TIES = 0.03
_AMPLE_ROWS_PER_COLUMN = 5
_NEAR_COPY_TAU = 0.95
# The least 1 - R^2 of a column on the others. It matches a normal pair with about the tau above.
_LEAST_UNEXPLAINED_SHARE = 0.005
_MIXED_UNITS_RATIO = 15
_FEW_LEVELS = 12
_IDENTIFIER = re.compile(r"(?i)(.*[ _.])?id|row[ _.]?(names?|number)|unnamed: 0|index")


def few_rows(table: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if there are few rows for the number of columns."""
    n, d = table.shape
    if n < _AMPLE_ROWS_PER_COLUMN * d:
        yield (
            f"{n} rows are few for {d} columns, so the results will lean on the prior; use more "
            "rows, fewer columns or a truncated vine"
        )


def identifiers(table: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each column of distinct whole numbers that is named like an id."""
    for name, column in table.items():
        values = column.dropna()
        if _IDENTIFIER.fullmatch(str(name)) and values.is_unique and not (values % 1).any():
            yield (
                f"{quoted(name)} looks like an identifier of the rows, and not a variable; if it "
                "is one, leave it out"
            )


def ties(table: pd.DataFrame) -> Iterator[str]:
    """Yield a warning that names the columns with many tied values."""
    tied = []
    for name, column in table.items():
        values, sizes = np.unique(column.dropna(), return_counts=True)
        n = sizes.sum()
        if sizes @ (sizes - 1) > HEAVY_TIES * n * (n - 1):
            tied.append(
                f"{quoted(name)} ({len(values):,} distinct values; "
                f"{values[sizes.argmax()]:g} in {sizes.max() / n:.0%} of rows)"
            )
    if tied:
        yield (
            f"many values are tied in {listed(tied)}, and here they are taken as continuous, which "
            "may misjudge their dependence; `fit` allows for ties in a table under 'ranks' margins "
            "or a discrete or zero-inflated Law"
        )


def columns_like_prices(table: pd.DataFrame) -> pd.Series:
    """Return the autocorrelation of each positive column that wanders like a random walk.

    Von Neumann's ratio estimates one minus the autocorrelation. Under a random walk it is
    below 20/n in 99% of samples, whereas under a stationary series it does not shrink with n.
    """
    steps = table.diff()
    # Leave out a column by which the rows are sorted, and one with few values, such as the month.
    goes_both_ways = (steps.min() < 0) & (steps.max() > 0)
    has_many_values = table.nunique() > min(_FEW_LEVELS, len(table) / 2)
    positive = table.loc[:, (table.min() > 0) & goes_both_ways & has_many_values]
    scaled = positive / positive.max()
    ratio = (scaled.diff() ** 2).mean() / (2 * scaled.var())
    return 1 - ratio[ratio < min(0.05, 20 / len(table))]


def prices(table: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if some columns look like prices rather than returns."""
    if len(wandering := columns_like_prices(table)):
        yield (
            f"the values of {listed(map(quoted, wandering.index))} look like prices (all positive, "
            f"autocorrelation {wandering.min():.3f} or more), which makes dependence spurious; "
            "fit their returns, with log_returns(prices) or --prices"
        )


def one_asset(names: Collection[str]) -> Iterator[str]:
    """Yield a warning if the names look like fields of one asset, such as Open and Close."""
    if fields := fields_of_one_asset(names):
        yield (
            f"the columns {listed(map(quoted, fields))} look like the figures of one asset, and "
            "not like several assets; give read_table or the command line a file for each asset, "
            "or keep one figure with the option field (--field)"
        )


def missing_codes(table: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each column with a value, such as -999, that may mean "missing"."""
    suspicions = (
        suspected_code(f"column {quoted(name)}", column.values) for name, column in table.items()
    )
    return filter(None, suspicions)


def repeated_rows(table: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if many rows repeat both the date and the values of an earlier row.

    Equal values alone can arise by chance, so tables without dates are not checked.
    """
    dates = dates_of(table.index)
    if dates is None or dates.is_unique or table.nunique().min() < len(table) / 4:
        return
    is_repeat = pd.MultiIndex.from_arrays([dates, *table.to_numpy().T]).duplicated()
    if is_repeat.sum() > 0.02 * len(table):
        yield (
            f"{counted(is_repeat.sum(), 'row')} repeat an earlier row with its date, first "
            f"{row_at(dates, is_repeat.argmax())}, as when overlapping downloads are joined. They "
            "count twice, which makes intervals too narrow; drop the repeats"
        )


def market_faults(table: pd.DataFrame, since: int = 0) -> Iterator[str]:
    """Yield warnings of stale prices, jumps and mixed units in columns that look like returns.

    The rows before position `since` have been checked already, and are not reported again.
    """
    dates = dates_of(table.index)
    table = table if dates is None else table.set_axis(dates).sort_index(kind="stable")
    returns = table[columns_like_returns(table)]
    if returns.empty:
        return
    yield from stale_prices(returns, since)
    yield from price_jumps(returns, since)
    if dates is not None and not since:
        yield from mixed_units(returns)


def mixed_units(returns: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if one column seems to be in percent and another in fractions."""
    if returns.shape[1] < 2:
        return
    moves = returns.apply(lambda column: typical_move(column.to_numpy()))
    least, most = moves.idxmin(), moves.idxmax()
    units = [likely_units(returns[name].to_numpy()) for name in (least, most)]
    if units == ["fraction", "percent"] and _MIXED_UNITS_RATIO < moves[most] / moves[least] < 1000:
        yield (
            f"the typical move of {quoted(most)} is {moves[most]:.2g} and that of {quoted(least)} "
            f"is {moves[least]:.2g}, as if one were in percent and the other in fractions. A "
            "portfolio adds them up as they are; put all columns in the same units"
        )


def near_copies(table: pd.DataFrame, limit: float) -> Iterator[str]:
    """Yield a warning if some returns are too strongly dependent for a pair copula to describe.

    `limit` is the greatest Kendall's tau that the prior allows.
    """
    returns = table[columns_like_returns(table)].dropna()
    if returns.shape[1] < 2 or returns.nunique().min() < 2:
        return
    spearman = np.corrcoef(returns.rank().to_numpy().T)
    pairs = []
    for pair in np.argwhere(np.triu(np.abs(spearman) > 0.99, k=1))[:20]:
        tau = returns.iloc[:, pair[0]].corr(returns.iloc[:, pair[1]], "kendall")
        if abs(tau) > _NEAR_COPY_TAU:
            pairs.append(f"{listed(map(quoted, returns.columns[pair]))} ({tau:.3f})")
    if pairs:
        yield (
            f"Kendall's tau is near or past the limit of {limit} for {listed(pairs, 4)}, as for "
            "two funds on one index. The risk of holding one against the other will be far off; "
            "fit one of them and their difference instead"
        )
    elif 2 < returns.shape[1] < len(returns) / _AMPLE_ROWS_PER_COLUMN:
        yield from _linear_combinations(returns)


def _linear_combinations(returns: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if a column is almost a linear combination of the others."""
    moves = returns.apply(lambda column: typical_move(column.to_numpy()))
    # Leave out extreme rows, since one jump in all columns would account for most of the variance.
    ordinary = returns[(returns.abs() <= 10 * moves).all(axis=1)]
    if len(ordinary) < len(returns) / 2 or (ordinary.nunique() < 2).any():
        return
    correlation = np.corrcoef(ordinary.to_numpy().T)
    unexplained = 1 / np.diag(np.linalg.inv(correlation + 1e-9 * np.eye(len(correlation))))
    if unexplained.min() < _LEAST_UNEXPLAINED_SHARE:
        yield (
            f"{quoted(returns.columns[unexplained.argmin()])} is almost a weighted sum of the "
            f"other columns ({1 - unexplained.min():.2%} of its variance), as an index is of its "
            "members. The risk of hedging it with them will be far off; drop it, or fit the "
            "residuals of its regression on them instead"
        )
