"""Joining the tables of several files by date."""

from collections import Counter
from collections.abc import Mapping

import pandas as pd

from bayesvine.data.reading.cells import require_cells_within_limit
from bayesvine.messages import DataError, counted, listed, option, quoted


def joined_by_date(tables: Mapping[str, pd.DataFrame], notes: list[str]) -> pd.DataFrame:
    """Return the outer join of the tables on their dates. The keys of `tables` are file names."""
    for file, table in tables.items():
        if not isinstance(table.index, pd.DatetimeIndex):
            raise DataError(f"{quoted(file)} has no dates, so it cannot be joined to the others")
        if not table.index.is_unique:
            raise DataError(f"{quoted(file)} repeats a time, so it cannot be joined to the others")
    name, count = Counter(name for table in tables.values() for name in table).most_common(1)[0]
    if count > 1:
        files = listed(quoted(file) for file, table in tables.items() if name in table)
        raise DataError(
            f"{files} each give a column {quoted(name)}; pick one quantity of each file with "
            f"{option('field')}, or rename the files or their columns"
        )

    indexes = _comparable({file: table.index for file, table in tables.items()}, notes)
    parts = [table.set_axis(indexes[file]) for file, table in tables.items()]
    dates = parts[0].index.append([part.index for part in parts[1:]]).unique().sort_values()
    require_cells_within_limit(len(dates) * sum(part.shape[1] for part in parts))
    joined = pd.concat([part.reindex(dates) for part in parts], axis=1)
    joined.index.name = parts[0].index.name
    lacking = {
        file: len(dates) - len(table) for file, table in tables.items() if len(table) < len(dates)
    }
    if lacking:
        counts = listed(f"{count:,} in {quoted(file)}" for file, count in lacking.items())
        notes.append(f"joined the files on {counted(len(dates), 'date')}, with gaps ({counts})")
    return joined


def _comparable(indexes: dict[str, pd.Index], notes: list[str]) -> dict[str, pd.Index]:
    """Return the files' indexes in a form in which they can be matched.

    Markets close at different hours, so if every file has one row a day, the times are dropped.
    Otherwise any times with a zone are converted to UTC.
    """
    days = {file: index.tz_localize(None).normalize() for file, index in indexes.items()}
    if all(index.is_unique for index in days.values()):
        if any(not days[file].equals(index) for file, index in indexes.items()):
            notes.append("matched the files by the day, and left out the times of day")
        return days
    zoned = [file for file, index in indexes.items() if index.tz is not None]
    if 0 < len(zoned) < len(indexes):
        raise DataError(
            f"only the times in {listed(map(quoted, zoned))} have a time zone, so they cannot be "
            "matched with the others; write all of them in the same way"
        )
    return {file: index.tz_convert("UTC") if zoned else index for file, index in indexes.items()}
