"""Checks for signs that a table is not what the user thinks it is.

Each check yields the text of its warnings. None of them changes the data.
"""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from bayesvine.data.likeness import (
    columns_like_returns,
    likely_units,
    may_be_financial,
    seems_financial,
    typical_move,
    words_of,
)
from bayesvine.data.markets.price_jumps import price_jumps
from bayesvine.data.markets.stale_prices import stale_prices
from bayesvine.data.reading.fields import fields_of_one_asset
from bayesvine.data.stray_values import codes_for_missing, wild_values
from bayesvine.data.table import dates_of
from bayesvine.messages import counted, listed, option, quoted, row_at, was_said

# Ties are heavy if two random rows are equal with more than this probability. That happens with a
# sixth of the rows on one value, or with about 30 equally likely values.
HEAVY_TIES = 0.03
_AMPLE_ROWS_PER_COLUMN = 5
_NEAR_COPY_TAU = 0.95
# The least 1 - R^2 of a column on the others. It matches a normal pair with about the tau above.
_LEAST_UNEXPLAINED_SHARE = 0.005
_MIXED_UNITS_RATIO = 15
_FEW_LEVELS = 12
_ROW_NUMBER = re.compile(r"(?i)row[ _.]?(names?|number)|unnamed: 0|index|(sub|subj|pat|p|u)id")
_IDENTIFIER = re.compile("id|identifier|code|zip|zipcode|postcode|fips")
_GROUP = re.compile(
    "subject|patient|participant|respondent|person|household|school|classroom|teacher|site|"
    "station|hospital|clinic|cent(er|re)|cluster|group|region|district|county|state|country|city|"
    "village|firm|company|batch|plot|block|litter|occupation|race|ethnicity|religion"
)
_NUMBERED_GROUP = re.compile(f"({_GROUP.pattern}|class|town) ?(id|code|no|nr|num|number)")
_SMALL_AMOUNTS = 3, 30
_LEVELS_FOR_A_SHAPE = 10  # fewer groups can differ in size as an amount's levels do, by chance
_BUNCHED = 2 / 3  # of the variance that the rows would have if all levels were equally common
_SHORTEST_STUCK_RUN = 10
_LARGEST_JUMP = 1e6  # in typical moves; no error in a price gives a larger return


def few_rows(table: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if there are few rows for the number of columns."""
    n, d = table.shape
    if n < _AMPLE_ROWS_PER_COLUMN * d:
        yield (
            f"{n} rows are few for {d} columns, so the results will lean on the prior; use more "
            "rows or fewer columns"
        )


def looks_like_labels(name: object, column: pd.Series) -> bool:
    """Return whether a column holds whole numbers, and is named like an id or a kind of group."""
    words = words_of(name) or [""]
    phrase = " ".join(words)
    is_id = _ROW_NUMBER.fullmatch(str(name)) or _IDENTIFIER.fullmatch(words[-1])
    is_id = is_id or _NUMBERED_GROUP.fullmatch(phrase)
    if not (is_id or _GROUP.fullmatch(phrase)):
        return False
    values = column.dropna()
    if values.nunique() <= 2 or (values % 1).any():
        return False
    return bool(is_id) or not _is_spread_like_an_amount(values)


def _is_spread_like_an_amount(values: pd.Series) -> bool:
    """Return whether whole numbers seem to count something, as "school" may count years.

    Codes start at 0, at 1 or at a large number, and the size of a group has no bearing on its
    code. An amount may be mostly 0, cover a range of small numbers, or be rare at its extremes.
    """
    lowest, highest = _SMALL_AMOUNTS
    if (values == 0).mean() >= 0.5 or lowest <= values.min() < values.max() <= highest:
        return True
    places = values.rank(method="dense")
    levels = places.max()
    if_even = (levels**2 - 1) / 12
    is_bunched = places.var() < _BUNCHED * if_even and places.median() > levels / 3
    return bool(levels >= _LEVELS_FOR_A_SHAPE and is_bunched)


def identifiers(table: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each variable whose numbers seem to be labels of rows or of groups."""
    for name, column in table.items():
        if not looks_like_labels(name, column):
            continue
        if column.dropna().is_unique:
            yield (
                f"{quoted(name)} looks like an identifier of the rows, and not a variable; if it "
                "is one, leave it out"
            )
        else:
            yield (
                f"{quoted(name)} looks like an identifier of {column.nunique():,} subjects or "
                "groups, but is fitted as a variable whose order matters. If it is one, use "
                f"{option('clusters', name)}, since rows of one subject are often alike, which "
                "makes intervals too narrow"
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
    """Yield a warning if some columns wander, as prices and the levels of lakes do."""
    if not len(wandering := columns_like_prices(table)):
        return
    names = listed(map(quoted, wandering.index))
    evidence = f"autocorrelation {wandering.min():.3f} or more"
    for_prices = "fit their returns, with log_returns(prices) or --prices"
    if seems_financial(table):
        yield (
            f"the values of {names} look like prices (all positive, {evidence}), which makes "
            f"dependence spurious; {for_prices}"
        )
    else:
        yield (
            f"the values of {names} drift slowly from row to row ({evidence}), so they can seem "
            "dependent by chance, and the rows tell far less than their number suggests. To ask "
            "how they move together, fit their changes, with table.diff().dropna()"
            + f"; or if they are prices, {for_prices}"
            * may_be_financial(table)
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
    """Yield a warning for each column with values, such as -999, that may mean "missing"."""
    for name, column in table.items():
        codes = codes_for_missing(column.to_numpy())
        seen = f"column {quoted(name)} holds {listed(f'{code:.10g}' for code in codes)} in "
        if codes and not was_said(seen):
            is_code = column.isin(codes)
            yield (
                f"{seen}{counted(is_code.sum(), 'row')}, {_beside(column[~is_code])}. Such a "
                "number is often a code for a missing value, but was kept as a number; if it is a "
                "code, make those cells NaN, or give it to read_table in missing_values"
            )


def gross_errors(column: pd.Series, is_wild: np.ndarray, since: int = 0) -> Iterator[str]:
    """Yield a warning that names a column's wild cells, from the position `since` on."""
    positions = (since + np.flatnonzero(is_wild[since:])).tolist()
    if cells := [f"{column.iloc[t]:.10g} in {row_at(column.index, t)}" for t in positions]:
        yield (
            f"column {quoted(column.name)} holds {listed(cells, 4)}, {_beside(column[~is_wild])}. "
            "That may be a slip of typing or of units, or a code for a missing value. It was kept, "
            "and can distort means and tails; unless it is real, correct it or make it NaN"
        )


def _beside(others: pd.Series) -> str:
    return f"while its other values run from {others.min():.4g} to {others.max():.4g}"


def without_codes(column: pd.Series) -> pd.Series:
    """Return the column with NaN for the values that `missing_codes` names."""
    return column.mask(column.isin(codes_for_missing(column.to_numpy())))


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
            f"{row_at(dates, is_repeat.argmax())}, as when overlapping files are joined. They "
            "count twice, which makes intervals too narrow; drop the repeats"
        )


def recording_faults(table: pd.DataFrame, since: int = 0) -> Iterator[str]:
    """Yield warnings of faults in the recording of values, in words that suit the table.

    Any column can have gross errors. Financial returns can also show stale prices, jumps and mixed
    units. The rows before position `since` have been checked already, and are not reported again.
    """
    if table.empty:
        return
    dates = dates_of(table.index)
    table = table if dates is None else table.set_axis(dates).sort_index(kind="stable")
    is_financial = seems_financial(table)
    changes = columns_like_returns(table)
    table = table.copy()
    for name in table.columns:
        # Codes in the fitted rows have a warning of their own, but those in new rows do not.
        column = table[name] if since else without_codes(table[name])
        is_wild = wild_values(column.to_numpy())
        if is_financial and name in changes:  # smaller jumps have causes of their own
            is_wild &= column.abs().to_numpy() > _LARGEST_JUMP * typical_move(column.to_numpy())
        yield from gross_errors(column, is_wild, since)
        table[name] = column.mask(is_wild)
    if not is_financial:
        yield from stuck_values(table[changes], since)
    elif changes:
        yield from stale_prices(table[changes], since)
        yield from price_jumps(table[changes], since)
        if dates is not None and not since:
            yield from mixed_units(table[changes])


def stuck_values(table: pd.DataFrame, since: int = 0) -> Iterator[str]:
    """Yield a warning for each column that stays for long at a value which is otherwise rare."""
    for name, column in table.items():
        values = column.to_numpy()
        borders = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
        longest = np.diff(borders).argmax()
        start, stop = borders[longest : longest + 2]
        is_rare = (values == values[start]).sum() < 2 * (stop - start)
        is_sorted = column.is_monotonic_increasing or column.is_monotonic_decreasing
        is_varied = len(borders) > len(values) / 2 and not is_sorted
        if stop - start >= _SHORTEST_STUCK_RUN and stop > since and is_rare and is_varied:
            yield (
                f"{quoted(name)} stays at {values[start]:zg} from {row_at(table.index, start)} to "
                f"{row_at(table.index, stop - 1)}, as when an instrument sticks or a gap is filled "
                "in. That hides variation and dependence; unless the values are real, make them NaN"
            )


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
        cause = (
            "two funds on one index. The risk of holding one against the other"
            if seems_financial(table)
            else "two measurements of one thing. The spread of their difference"
        )
        yield (
            f"Kendall's tau is near or past the limit of {limit} for {listed(pairs, 4)}, as for "
            f"{cause} will be far off; drop one, or fit the residuals of its regression on the "
            "other instead"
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
    correlation = np.corrcoef((ordinary / moves).to_numpy().T)
    unexplained = 1 / np.diag(np.linalg.inv(correlation + 1e-9 * np.eye(len(correlation))))
    if unexplained.min() < _LEAST_UNEXPLAINED_SHARE:
        cause = (
            "an index is of its members. The risk of hedging it with them"
            if seems_financial(returns)
            else "a total is of its parts. Its spread given them"
        )
        yield (
            f"{quoted(returns.columns[unexplained.argmin()])} is almost a weighted sum of the "
            f"other columns ({1 - unexplained.min():.2%} of its variance), as {cause} will be "
            "far off; drop it, or fit the residuals of its regression on them instead"
        )
