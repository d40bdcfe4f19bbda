"""The units of the returns (fractions or percent), and the conversion of losses into money."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data.doubts import mixed_units
from bayesvine.data.likeness import are_near_one, columns_like_returns, likely_units, typical_move
from bayesvine.data.series import clock_times
from bayesvine.data.table import dates_of
from bayesvine.messages import warn, warn_of

_WHOLES = {None: 1.0, "fraction": 1.0, "percent": 100.0}
_MOST_LEVERAGE = 20  # a larger sum of absolute weights suggests that they are not shares
_MOST_DAILY_FRACTION = 0.08  # a larger typical daily move suggests percent
_MOST_PERCENT = 30  # a larger typical move suggests basis points, or values that are not returns


@dataclass(frozen=True)
class Units:
    """The units of the returns, and those in which losses are reported.

    Attributes
    ----------
    whole : float
        A return of 100% in the data's units: 1 for fractions, and 100 for percent.
    value : float or None
        The portfolio's value in money. If it is None, losses stay in the data's units.
    """

    whole: float = 1.0
    value: float | None = None

    @classmethod
    def of(cls, returns: Any, units: str | None, value: Any, compound: bool = False) -> Units:
        """Check the user's arguments, and warn if the returns seem to be in other units."""
        if units not in _WHOLES:
            raise ValueError(f"units must be 'percent' or 'fraction', not {units!r}")
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise ValueError(f"value must be a positive amount of money, not {value!r}")
        if isinstance(returns, pd.DataFrame) and dates_of(returns.index) is None:
            # A table with dates was already checked for mixed units when it was fitted.
            warn_of(mixed_units(returns[columns_like_returns(returns)]))
        if compound or value is not None:  # otherwise the result does not depend on the units
            warn_of(_doubts_about_units(returns, units))
        return cls(_WHOLES[units], None if value is None else float(value))

    def check_weights(self, weights: np.ndarray) -> None:
        """Warn if the weights are too large to be shares of the portfolio's value."""
        if self.value is not None and np.abs(weights).sum() > _MOST_LEVERAGE:
            warn(
                f"the absolute weights add up to {np.abs(weights).sum():,.0f}, as if they were "
                "money or percent, but with `value` they must be shares of it; divide them by "
                "their sum"
            )

    def of_loss(self, loss: Any) -> Any:
        """Return a loss in money if the portfolio's value was given, and otherwise unchanged."""
        return loss if self.value is None else loss * (self.value / self.whole)

    @property
    def attrs(self) -> dict[str, Any]:
        return {} if self.value is None else {"units": "money", "value": self.value}


def _doubts_about_units(returns: Any, units: str | None) -> Iterator[str]:
    """Yield a warning's text if the size of the returns does not suit `units`."""
    values = np.ravel(returns)
    if not len(values):
        return
    likely = likely_units(values)
    move = typical_move(values)
    dates = dates_of(returns.index) if isinstance(returns, pd.DataFrame) else None
    is_daily = dates is not None and len(dates) > 1 and _median_step(dates) <= pd.Timedelta(days=1)
    evidence = f"a typical move is {move:.2g}"
    if isinstance(returns, pd.DataFrame) and are_near_one(values):
        yield "the values are all near 1, like gross returns; subtract 1 from them, and fit again"
    elif move > _MOST_PERCENT:
        yield f"the values are too large for returns, even in percent ({evidence}); check the units"
    elif units is None and (likely == "percent" or (is_daily and move > _MOST_DAILY_FRACTION)):
        yield (
            f"the returns look like percent ({evidence}), but are taken as fractions, so this "
            "result is far off; pass units='percent' (--units percent), or else units='fraction'"
        )
    elif likely == "fraction" and units == "percent":
        yield (
            f"the returns look like fractions ({evidence}), but units='percent' was given; if they "
            "are, this result is far off"
        )


def _median_step(dates: pd.Index) -> pd.Timedelta:
    return clock_times(dates).sort_values().to_series().diff().median()
