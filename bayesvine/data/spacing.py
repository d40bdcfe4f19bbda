"""How far apart in time the rows of a table are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesvine.data.series import clock_times
from bayesvine.data.table import dates_of

DAYS_IN_A_YEAR = 365.25
# Each usual step, with its adjective and the number of such steps in a year.
_STEPS = {
    "hour": ("hourly", 24 * DAYS_IN_A_YEAR),
    "day": ("daily", DAYS_IN_A_YEAR),
    "week": ("weekly", 52.18),
    "month": ("monthly", 12),
    "quarter": ("quarterly", 4),
    "year": ("yearly", 1),
}
_SAME_STEP = 0.1  # the relative difference within which two steps are the same, as months are
_ABOUT_A_YEAR = 0.25


class Spacing(NamedTuple):
    """The number of distinct dates in a year.

    Attributes
    ----------
    without_gaps : float
        The number that the usual step between two dates implies.
    on_average : float
        The number that the table has, from its first date to its last.
    step : str
        The usual step, such as "day", or "" if it has no name or the dates are irregular.
    rows_per_date : float
        The mean number of rows that share a date.
    """

    without_gaps: float
    on_average: float
    step: str
    rows_per_date: float

    @classmethod
    def of(cls, index: pd.Index) -> Spacing | None:
        """Return the spacing of these rows, or None unless they have at least three dates."""
        times = clock_times(index)
        if times.dtype.kind != "M" or times.nunique() < 3:
            return None
        # In nanoseconds, a span of three centuries would overflow.
        instants = np.unique(times.dropna().to_numpy().astype("datetime64[us]"))
        years = np.diff(instants) / np.timedelta64(1, "D") / DAYS_IN_A_YEAR
        if not len(years):
            return None
        usual, on_average = np.quantile(years, 0.5, method="lower"), float(1 / years.mean())
        rows_per_date = float(times.notna().sum() / len(instants))
        if (np.abs(years / usual - 1) < _SAME_STEP).mean() < 0.5:
            are_annual_peaks = abs(usual - 1) < _ABOUT_A_YEAR  # each falls on a day of its own
            return cls(1 if are_annual_peaks else on_average, on_average, "", rows_per_date)
        for step, (_, in_a_year) in _STEPS.items():
            if abs(usual * in_a_year - 1) < _SAME_STEP:
                return cls(in_a_year, on_average, step, rows_per_date)
        return cls(float(1 / usual), on_average, "", rows_per_date)

    @property
    def adjective(self) -> str:
        """A word such as "daily", or "" if the step has no name."""
        return _STEPS[self.step][0] if self.step else ""


def years_of(index: pd.Index) -> np.ndarray | None:
    """Return each row's time in years from 1970, or None if the rows have no dates."""
    dates = dates_of(index)
    if dates is None:
        return None
    times = dates.tz_convert(None) if getattr(dates, "tz", None) else clock_times(dates)
    elapsed = times.to_numpy().astype("datetime64[us]") - np.datetime64("1970", "us")
    return elapsed / np.timedelta64(1, "D") / DAYS_IN_A_YEAR
