"""Building a table's index from the columns of dates and times in a file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesvine.data.reading.cells import Column, is_missing, names_of
from bayesvine.data.reading.date_codes import dates_or_none, decoded
from bayesvine.data.reading.dates import is_in_order, read_dates
from bayesvine.data.reading.fields import usual_field
from bayesvine.data.reading.names import means
from bayesvine.messages import DataError, counted, listed, option, quoted

# Rows are events, such as claims, if more than this share of them repeat a day.
_REPEATS_OF_EVENTS = 0.05
# The pattern of the dates says what the rows are only if there are this many.
_ENOUGH_ROWS = 10
# Dates are in no order if at least this share of the steps go each way.
_STEPS_EACH_WAY = 0.2
# With a larger share of gaps, a date is a fact about some rows, as a date of death is.
_GAPS_OF_CASES = 0.2


@dataclass(frozen=True)
class Dating:
    """A table's columns of dates and of times, and what else tells how they date its rows."""

    dates: Sequence[Column]
    times: Column | None
    others: Sequence[Column]
    order: str | None
    wanted: Sequence[str] | None

    def index(self, notes: list[str]) -> pd.DatetimeIndex | None:
        """Return a timestamp for each row, or None if the rows are not a series in time.

        The rows of patients or respondents need no dates. So their dates are left out, with a
        note, where those of a series would be refused. Rows after the last date get no timestamp.
        """
        if not self.dates:
            return None
        named = [column for column in self.dates if column.name in (self.wanted or ())]
        first = (named or self.dates)[0]
        rest = [column for column in self.dates if column is not first]
        differing = [column for column in rest if not self._are_same(first, column)]
        is_chosen = bool(named) or not differing
        has_identifier = any(map(_identifies_rows, self.others))

        index_notes: list[str] = []
        try:
            index, column = self._read(first, index_notes)
        except DataError as error:
            gaps = np.mean(list(map(is_missing, first.cells)))
            has_many = gaps > _GAPS_OF_CASES and len(first.cells) >= _ENOUGH_ROWS
            has_gaps = gaps > 0 if self.wanted else has_many
            if named or not (differing or has_identifier or has_gaps):
                raise
            return self._undated(str(error).partition(";")[0], notes)
        if not is_chosen:
            if has_identifier or not (index.is_unique and is_in_order(index)):
                return self._undated("each row has several", notes)
            _refuse_calendars(first, differing)
        if not index.is_unique:
            are_events = bool(self.wanted) and index.duplicated().mean() > _REPEATS_OF_EVENTS
            if index.is_normalized and not (are_events or named):
                if has_identifier or _is_shuffled(index):
                    return self._undated(f"{column} repeats {_first_repeat(index, column)}", notes)
                self._refuse_mistaken_repeats(index, column)
            index_notes.append(
                f"kept {counted(index.duplicated().sum(), 'row')} whose time is repeated, "
                f"first {_first_repeat(index, column)}"
            )
        notes += [
            f"{other} has other dates than {first}, which were used for every variable; to use "
            f"its dates, name it with the variables in {option('columns')}"
            if other in differing
            else f"left out {other}, which repeats the dates"
            for other in rest
        ]
        notes += index_notes
        return index

    def _read(self, dates: Column, notes: list[str]) -> tuple[pd.DatetimeIndex, Column]:
        """Return the timestamps, and the column of text that they were read from."""
        count = max(i for i, cell in enumerate(dates.cells, 1) if not is_missing(cell))
        if undated := dates.rows[count:]:
            notes.append(
                f"skipped row {listed(undated, 3)} below the data, with no date in {dates}"
            )
        column = decoded(replace(dates, cells=dates.cells[:count]), self.order, notes)
        if (times := self.times) is not None:
            if any(map(is_missing, times.cells[:count])) and len(set(column.cells)) == count:
                notes.append(f"left out the times in {times}, which some rows lack")
            else:
                pairs = zip(column.cells, times.cells[:count], strict=True)
                column = replace(column, cells=[f"{day} {time}".strip() for day, time in pairs])
                notes.append(f"joined the times in {times} to the dates")
        return read_dates(column, self.order, notes).rename(column.name or None), column

    def _are_same(self, one: Column, other: Column) -> bool:
        """Return whether two columns hold the same dates, even if they are written differently."""
        if one.cells == other.cells:
            return True
        first, second = dates_or_none(one, self.order), dates_or_none(other, self.order)
        return first is not None and first.equals(second)

    def _undated(self, cause: str, notes: list[str]) -> pd.DatetimeIndex | None:
        notes.append(
            f"left out the dates in {names_of(self.dates)}, since {cause}, and read the rows as "
            "separate cases in the file's order; to date them, name one column of dates with the "
            f"variables in {option('columns')}"
        )
        return None

    def _refuse_mistaken_repeats(self, index: pd.DatetimeIndex, column: Column) -> None:
        """Refuse repeated days, unless the variables were named or the rows are events or sites."""
        repeats = index.duplicated()
        rows = zip(column.cells, *(other.cells for other in self.others), strict=False)
        are_copies = len(set(rows)) == len(index) - repeats.sum()
        are_prices = usual_field(other.field or other.name for other in self.others) is not None
        are_many = len(index) >= _ENOUGH_ROWS and repeats.mean() > _REPEATS_OF_EVENTS
        are_samples = not are_prices and any(
            len(set(zip(column.cells, other.cells, strict=False))) == len(index)
            for other in self.others
            if means(other.name, "place") and not other.field
        )
        if not (self.wanted or are_samples or (are_many and not are_copies and not are_prices)):
            raise DataError(
                f"{column} repeats {_first_repeat(index, column)}; keep one row for each date, "
                "with a column for each variable, or if the rows are separate events or people, "
                f"name the variables with {option('columns')}"
            )


def oldest_first(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the table sorted by its index, with a note if that changed the order."""
    if table.index.is_monotonic_increasing:
        return table
    if table.index.is_monotonic_decreasing:
        notes.append("reversed the rows, which were newest first")
        return table.iloc[::-1]
    step = np.argmax(table.index[1:] < table.index[:-1])
    earlier, later = (str(t).removesuffix(" 00:00:00") for t in table.index[[step + 1, step]])
    notes.append(f"sorted the rows, which were not in date order ({earlier} came after {later})")
    return table.sort_index(kind="stable")


def _identifies_rows(column: Column) -> bool:
    is_named = means(column.name, "identifier") and not column.field
    return is_named and len(set(column.cells)) == len(column.cells) > 1


def _is_shuffled(index: pd.DatetimeIndex) -> bool:
    steps = np.diff(index.asi8)
    return (
        len(index) >= _ENOUGH_ROWS and min((steps > 0).mean(), (steps < 0).mean()) > _STEPS_EACH_WAY
    )


def _first_repeat(index: pd.DatetimeIndex, column: Column) -> str:
    same = np.flatnonzero(index == index[index.duplicated().argmax()]).tolist()
    return f"{quoted(column.cells[same[0]])} in rows {listed(column.rows[i] for i in same)}"


def _refuse_calendars(first: Column, others: Sequence[Column]) -> None:
    """Refuse series that stand side by side, each after its own dates, since rows would mix days.

    The sign of that is a later column which has some of the first one's dates in other rows.
    """
    row_by_date = {cell: i for i, cell in enumerate(first.cells)}
    for other in others:
        is_shifted = any(row_by_date.get(cell, i) != i for i, cell in enumerate(other.cells))
        if is_shifted and other.position > first.position + 1:
            raise DataError(
                f"{first} and {other} hold different dates, as if each series had its own; save "
                "each in a file of its own and read them together, or name one column of dates "
                f"with the variables in {option('columns')}"
            )
