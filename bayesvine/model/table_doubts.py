"""The warnings that a table would draw, for a user who has not yet chosen a model."""

import warnings
from collections.abc import Iterator

import pandas as pd

from bayesvine.data.doubts import columns_like_prices, near_copies, one_asset, recording_faults
from bayesvine.data.incomplete import MIN_ROWS
from bayesvine.data.likeness import may_be_financial
from bayesvine.data.markets.returns import log_returns
from bayesvine.data.preparation import prepare_table
from bayesvine.data.roles import Expected, Request
from bayesvine.families.base import MAX_TAU
from bayesvine.messages import DataError, kept_warnings, notes_of, warn_of


def doubts_about(data: pd.DataFrame) -> list[str]:
    """Return the warnings that any fit would give about a table's numbers.

    Warnings that the table already carries from being read are left out. If it holds prices, their
    returns are checked too.
    """
    table = data.select_dtypes("number")
    with warnings.catch_warnings(action="ignore"), kept_warnings(notes_of(data)) as kept:
        known = len(kept)
        try:
            rows = prepare_table(table, Request(default=Expected(has_ties=True))).rows
            warn_of(near_copies(rows, MAX_TAU))
        except DataError as error:
            warn_of(one_asset(table.columns), [f"a fit would be refused: {error}"])
        positive = table.where(table > 0).loc[:, (table <= 0).mean() < 0.05]
        if (
            len(table) >= MIN_ROWS
            and len(columns_like_prices(positive))
            and may_be_financial(table)
        ):
            warn_of(_faults_of_prices(table[positive.columns]))
    return kept[known:]


def _faults_of_prices(prices: pd.DataFrame) -> Iterator[str]:
    """Yield the warnings about the returns of these prices."""
    try:
        returns = log_returns(prices, gaps="span")
    except DataError as error:
        yield f"returns cannot be taken: {error}"
    else:
        yield from recording_faults(returns)
        yield from near_copies(returns, MAX_TAU)
