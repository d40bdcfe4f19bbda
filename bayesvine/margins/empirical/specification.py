"""`Ranks`, the public margin that assumes no distribution."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np
import pandas as pd

from bayesvine.data.columns import Columns
from bayesvine.margins.empirical.censored import CensoredRankMargin, Flag
from bayesvine.margins.empirical.few_rows import MOST_ROWS, ExactRankMargin
from bayesvine.margins.empirical.ranks import MAX_SHAPE, RankMargin, numeric_bounds
from bayesvine.margins.other_columns import TakesFlags, check_flags, checked_column, refuse_any
from bayesvine.messages import DataError, quoted

_FEWEST_MEASURED = 3


@dataclass(frozen=True)
class Ranks(TakesFlags):
    """A margin that assumes no distribution, for any column whose values have an order.

    Pass it to `fit` as `margins`. The default, "ranks", is the same as `Ranks()`.

    The copula sees only the ranks, and the posterior allows for the uncertainty about the quantiles
    that they stand for. Heavily tied values share an interval of the copula's scale, so binary,
    ordinal, count and zero-inflated columns need no option.

    Simulated values come from the sample's interpolated quantiles. Beyond a high threshold, each
    tail is generalised Pareto, with an uncertain shape and scale. `bounds` and `max_shape` affect
    only these simulated values, and what is computed from them, such as the value at risk.

    Parameters
    ----------
    bounds : tuple of (float or None, float or None), optional
        The least and the greatest possible value, where None leaves an end open. By default, a
        column with no negative value is bounded below by 0, and any other is unbounded.
        A value outside the bounds is refused.
    max_shape : float, default 0.45
        The upper limit of each tail's shape, from 0 to 3. The variance is finite for a shape below
        0.5, and the mean for a shape below 1. A fit warns if the data call for a shape above the
        limit.
    left_censored, right_censored : str, optional
        A column that is 1 where the true value is below, or above, the recorded one, and 0 where it
        was measured. The limits may differ from row to row. The margin is then that of Kaplan and
        Meier, which assumes that a row's limit is independent of its true values. Columns named
        `X_below` and `X_above` are taken as the flags of `X` without being named here.

    See Also
    --------
    Law : A parametric margin for independent rows.
    Margin : A time-series margin.

    Examples
    --------
    Keep simulated shares between 0 and 1.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayesvine as bv
    >>> shares = pd.DataFrame(np.random.default_rng(0).beta(2, 2, (100, 2)), columns=["a", "b"])
    >>> fitted = bv.estimate(shares, margins=bv.Ranks(bounds=(0, 1)), families="gaussian")
    >>> rows = bv.simulate(fitted, 5000, seed=1)
    >>> bool(shares["a"].max() < rows["a"].max() <= 1)
    True

    References
    ----------
    Hoff, P. D. (2007). Extending the rank likelihood for semiparametric copula estimation. Annals
    of Applied Statistics 1, 265-283.

    Davison, A. C. and Smith, R. L. (1990). Models for exceedances over high thresholds. Journal of
    the Royal Statistical Society, Series B 52, 393-442.
    """

    bounds: tuple[float | None, float | None] | None = None
    max_shape: float = MAX_SHAPE
    _: KW_ONLY
    left_censored: str | None = None
    right_censored: str | None = None

    def __post_init__(self) -> None:
        for argument in ("left_censored", "right_censored"):
            object.__setattr__(self, argument, checked_column(getattr(self, argument), argument))
        if not (isinstance(self.max_shape, Real) and 0 <= self.max_shape <= 3):
            raise ValueError(f"max_shape must be from 0 to 3, not {self.max_shape!r}")
        if self.bounds is None:
            return
        are_numbers = np.shape(self.bounds) == (2,) and all(
            end is None or isinstance(end, Real) for end in self.bounds
        )
        if not (are_numbers and np.less(*numeric_bounds(self.bounds))):
            raise ValueError(f"bounds must be (low, high) with low < high, not {self.bounds!r}")
        object.__setattr__(self, "bounds", tuple(self.bounds))

    def _block(self, name: str, rows: pd.DataFrame, columns: Columns) -> RankMargin:
        """Return the margin of one of a table's columns, after checking its values."""
        column = rows[name]
        values = column.to_numpy(copy=True)
        is_below = self.left_censored is not None and rows[self.left_censored].to_numpy() == 1
        may_be_negative = ((values < 0) | (is_below & (values == 0))).any()
        low, high = numeric_bounds(self.bounds or (None if may_be_negative else 0, None))
        why = f"outside its bounds {self.bounds}; correct the value or widen the bounds"
        refuse_any((values < low) | (values > high), name, values, rows.index, why)
        fields = values, (low, high), float(self.max_shape), True
        if not self._flags:
            return (ExactRankMargin if len(values) <= MOST_ROWS else RankMargin)(*fields)
        check_flags(name, self._flags, rows, columns)
        if column[~rows[list(self._flags)].any(axis=1)].nunique() < _FEWEST_MEASURED:
            raise DataError(
                f"column {quoted(name)} has fewer than {_FEWEST_MEASURED} distinct values that are "
                "not censored, which is too few to rank; fit the flag in its place, or use a Law"
            )
        sides = {self.left_censored: -1, self.right_censored: 1}
        flags = [Flag(flag, list(rows).index(flag), sides[flag]) for flag in self._flags]
        return CensoredRankMargin(*fields, flags=tuple(flags))
