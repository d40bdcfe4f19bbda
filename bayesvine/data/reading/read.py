"""`read_table`, which reads a table of numbers from a text file, a workbook or a binary format.

The file is split into cells (`delimited`, `workbooks`, `stored`), and the table is found among them
(`layout`). Then a short list of rules reshapes its columns: flags join their numbers (`flags`), the
parts of a date join each other (`date_parts`), and each series gets one column (`fields`,
`long_format`). The dates are told from the variables (`roles`), and only then are the cells parsed
(`values`, `index`). Every rule appends what it skipped or assumed to one list, `notes`.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayesvine.data.reading.cells import (
    Column,
    require_cells_within_limit,
    require_named,
    tidy_name,
)
from bayesvine.data.reading.codes_given import GivenCodes
from bayesvine.data.reading.date_parts import with_parts_joined
from bayesvine.data.reading.dates import DATE_ORDERS
from bayesvine.data.reading.delimited import read_delimited
from bayesvine.data.reading.fields import as_fields, split_name, usual_field, with_one_field
from bayesvine.data.reading.flags import with_flags_applied
from bayesvine.data.reading.index import Dating, oldest_first
from bayesvine.data.reading.joining import joined_by_date
from bayesvine.data.reading.layout import find_columns
from bayesvine.data.reading.levels import Levels, levels_by_column
from bayesvine.data.reading.long_format import widened
from bayesvine.data.reading.marks import SIDES, flag_name
from bayesvine.data.reading.roles import NO_VALUES, assign_roles, note_labels, require_known
from bayesvine.data.reading.stored import Format, format_of, read_stored
from bayesvine.data.reading.values import read_values
from bayesvine.data.reading.workbooks import WORKBOOK_SIGNATURES, read_workbook
from bayesvine.messages import DataError, listed, option, quoted, warn

MAX_BYTES = 100_000_000


def read_table(
    path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    categories: Mapping[str, Sequence[Any] | None] | None = None,
    field: str | None = None,
    table: int = 1,
    missing_values: Any = None,
    detection_limit: float | Mapping[str, float] | None = None,
) -> pd.DataFrame:
    r"""Read a table of numbers from a CSV, Excel, Parquet, Stata, SAS, SPSS or netCDF file.

    The format, encoding, separator, decimal mark and order of dates are detected from the file's
    content. Titles, footnotes and columns of text are skipped. An option is needed only where the
    file is ambiguous, and the error message then names that option.

    Parameters
    ----------
    path : str or path-like, or an iterable of them
        A file of at most 100 MB and 5 million cells. It has a row for each observation, or a row
        for each series and date. Several files are joined by date. A file that holds one series
        then gives one column, named after the file without its suffix.
    columns : sequence of str, optional
        The variables to read, in the order wanted. By default, every column of numbers is read.
        A column of dates becomes the index whether or not it is listed, and a variable brings its
        flags of censoring with it.
    sheet : str, optional
        The name of a workbook's sheet. By default, the first visible sheet that holds a table of
        numbers is read.
    header_row : int, optional
        The number of the row that holds the column names, counted from 1 as in an editor. Use 0
        if the file has no names.
    separator : str, optional
        The character between the cells of a text file, or ``"tab"``.
    decimal : {".", ","}, optional
        The decimal mark. The other of the two may then separate thousands.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 03/04/2020.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``.
    categories : mapping, optional
        Maps each column of labels that should be kept to the list of its levels, from lowest to
        highest. Map a column to None if its levels have no order, as for a region that serves as
        a covariate. Other columns of text are left out. This works only with a single file.
    field : str, optional
        The quantity to read if the file has several for each series, such as ``"PRCP"`` for
        weather stations or ``"Open"`` for stocks. By default it is the adjusted close, the close,
        or a column such as "Result". A single file about one series keeps all its columns unless
        `field` is given.
    table : int, default 1
        Which table to read, counted from 1, if the file has several one below another.
    missing_values : number, str, list or mapping, optional
        Further codes for a missing value, such as ``[77, 88]`` or ``"refused"``. A mapping gives
        them by column. An empty list keeps numbers such as -9999 that would otherwise be taken
        for codes, unless the file itself declares them.
    detection_limit : float or mapping, optional
        The limit that marks such as "ND" stand for, or a mapping that gives it by column. Such
        cells are then read as below the limit. Without it, they are read as missing.

    Returns
    -------
    pandas.DataFrame
        One column for each variable, of type float64 or categorical, with NaN for missing values.
        If the file has dates, they are the index, and the rows are sorted oldest first.
        A cell such as "<0.1" in a column ``X`` is read as 0.1, with a 1 in a further column
        ``X_below`` of 0 and 1. Likewise ">" gives ``X_above``. `fit` takes these as censoring.
        ``attrs["notes"]`` lists everything that was skipped, reordered or assumed.

    Raises
    ------
    DataError
        If the file cannot be read, is ambiguous, repeats a name or a series' date, or has a
        cell that does not fit its column.

    Warns
    -----
    DataWarning
        Once for each note.

    See Also
    --------
    log_returns : Turns a table of prices into returns.

    Examples
    --------
    This file has semicolons, decimal commas, and dates with the day first.

    >>> import pathlib, tempfile
    >>> import bayesvine as bv
    >>> lines = ["Datum;DAX;SMI", "13.03.2020;9.232,08;8.367,56", "16.03.2020;8.742,25;"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "prices.csv")
    ...     _ = path.write_text("\n".join(lines))
    ...     prices = bv.read_table(path)
    >>> prices.to_dict("list")
    {'DAX': [9232.08, 8742.25], 'SMI': [8367.56, nan]}
    >>> prices.index.strftime("%Y-%m-%d").tolist()
    ['2020-03-13', '2020-03-16']
    """
    separator = "\t" if separator in ("tab", r"\t") else separator
    levels = levels_by_column(categories)
    given = GivenCodes.checked(missing_values, detection_limit)
    reader = _Reader(
        sheet, header_row, separator, decimal, date_order, encoding, levels, field, table, given
    )
    columns = [columns] if isinstance(columns, str) else columns
    wanted = None if columns is None else [tidy_name(str(name)) for name in columns]
    if wanted == []:
        raise DataError(f"{option('columns')} names no column; name some, or leave it out")
    notes: list[str] = []
    if isinstance(path, str | os.PathLike):
        read = reader.file(Path(path).expanduser(), wanted, notes)
    else:
        read = reader.files([Path(file).expanduser() for file in path], wanted, notes)
    require_named("missing_values", given.missing, read.names)
    require_named("detection_limit", given.limits, read.names)
    found = read.table
    if wanted is None:
        note_labels(found.drop(columns=read.flags), notes)
    found.attrs["notes"] = notes
    for note in notes:
        warn(note)
    return found


class _Read(NamedTuple):
    """A table, the names of its flags of censoring, and every name that an option may use."""

    table: pd.DataFrame
    flags: list[str]
    names: list[str]


@dataclass(frozen=True)
class _Reader:
    """The checked options of `read_table`, with the methods that read files under them."""

    sheet: str | None
    header_row: int | None
    separator: str | None
    decimal: str | None
    date_order: str | None
    encoding: str | None
    levels: Mapping[str, Levels]
    field: str | None
    table: int
    given: GivenCodes

    def __post_init__(self) -> None:
        row = self.header_row
        separator = self.separator
        valid = {
            "header_row": (
                row is None or (isinstance(row, Integral) and row >= 0),
                "a row number, or 0 for none",
            ),
            "separator": (
                separator is None or (len(separator) == 1 and separator not in '"\r\n'),
                "one character or 'tab'",
            ),
            "decimal": (self.decimal in (None, ".", ","), "'.' or ','"),
            "date_order": (self.date_order in (None, *DATE_ORDERS), "'dmy', 'mdy' or 'ymd'"),
            "field": (self.field is None or isinstance(self.field, str), "one name"),
            "table": (isinstance(self.table, Integral) and self.table >= 1, "a number from 1"),
        }
        for name, (is_valid, takes) in valid.items():
            if not is_valid:
                raise DataError(f"{option(name)} takes {takes}, not {getattr(self, name)!r}")

    def files(self, paths: Sequence[Path], wanted: Sequence[str] | None, notes: list[str]) -> _Read:
        """Read several files, and join them by date. Each note names the files that it is about."""
        if not paths:
            raise DataError("the list of files is empty; check the folder or the pattern")
        if self.levels:
            raise DataError(f"{option('categories')} is for a single file; leave it out")
        have_distinct_names = len({path.name for path in paths}) == len(paths)
        tables: dict[str, pd.DataFrame] = {}
        flags: list[str] = []
        names: list[str] = []
        files_by_note: dict[str, list[str]] = {}
        for path in paths:
            name = path.name if have_distinct_names else str(path)
            file_notes: list[str] = []
            try:
                read = self.file(path, None, file_notes, is_among_others=True)
            except DataError as error:
                raise DataError(f"in {quoted(name, 200)}, {error}") from error
            tables[name] = read.table
            flags += read.flags
            names += read.names
            require_cells_within_limit(sum(table.size for table in tables.values()))
            for note in file_notes:
                files_by_note.setdefault(note, []).append(quoted(name, 200))
        notes += [f"in {listed(files, 4)}, {note}" for note, files in files_by_note.items()]
        if wanted is not None:
            require_known(wanted, [name for table in tables.values() for name in table])
            tables = {file: t for file, t in tables.items() if t.columns.isin(wanted).any()}
        joined = joined_by_date(tables, notes).fillna(dict.fromkeys(flags, 0))
        if wanted is not None:
            flags = [flag for flag in flags if flag in _flag_names(wanted)]
            joined = joined[[*wanted, *(flag for flag in flags if flag not in wanted)]]
        return _Read(joined, flags, names)

    def file(
        self,
        path: Path,
        wanted: Sequence[str] | None,
        notes: list[str],
        is_among_others: bool = False,
    ) -> _Read:
        """Read one file. `is_among_others` says that it will be joined to other files."""
        content = _read_bytes(path)
        kind = format_of(content)
        found, declared_codes, separator = self._columns(content, kind, notes)
        field = None if kind and kind.chooses_field else self.field
        names = [name for column in found for name in (column.name, column.field)]
        found = self._reshaped(found, field, wanted, notes)
        if wanted is not None:  # The flags come with their variables.
            made = set(_flag_names(wanted)) - {column.name for column in found}
            wanted = [name for name in wanted if name not in made]
        dates, times, variables = assign_roles(found, wanted, notes, self.levels)
        if not any(column.field for column in found):
            variables = _as_series(variables, tidy_name(path.stem), field, is_among_others, notes)
            variables = list(map(self.given.emptied, variables))
        table, flags, emptied = read_values(
            variables, self.levels, self.given, declared_codes, self.decimal, separator, notes
        )
        if wanted is None and len(emptied) < table.shape[1]:
            notes += [f"left out column {quoted(name)}, {NO_VALUES}" for name in emptied]
            table = table.drop(columns=emptied)
        others = [column for column in found if column not in (*dates, times)]
        index = Dating(dates, times, others, self.date_order, wanted).index(notes)
        if index is not None:
            table = oldest_first(table.iloc[: len(index)].set_axis(index), notes)
        return _Read(table, flags, names + [column.name for column in (*found, *variables)])

    def _reshaped(
        self,
        columns: list[Column],
        field: str | None,
        wanted: Sequence[str] | None,
        notes: list[str],
    ) -> list[Column]:
        """Return one column for each variable or series, and the columns that label the rows."""
        columns = list(map(self.given.emptied, columns))
        if any(column.field for column in columns):
            return with_one_field(columns, field, notes)
        named = {*self.levels, *(wanted or ())}
        columns = with_flags_applied(columns, notes, self.levels)
        columns = with_parts_joined(columns, self.date_order, notes, named, bool(field))
        wide = widened(columns, field, notes, self.levels, wanted)
        return list(map(self.given.emptied, wide)) if wide else columns

    def _columns(
        self, content: bytes, kind: Format | None, notes: list[str]
    ) -> tuple[list[Column], list[float], str | None]:
        """Return the table's columns, its codes for missing values, and any separator."""
        separator = self.separator
        text_options = {"separator": separator, "encoding": self.encoding}
        if kind:
            layout_options = {
                "header_row": self.header_row,
                "table": self.table if self.table > 1 else None,
            }
            _refuse_unused(kind.name, sheet=self.sheet, **layout_options, **text_options)
            return read_stored(content, kind, self.field, notes), [], None
        if content.startswith(WORKBOOK_SIGNATURES):
            _refuse_unused("a workbook", **text_options)
            rows = read_workbook(content, self.sheet, notes)
        else:
            _refuse_unused("a text file", sheet=self.sheet)
            rows, separator = read_delimited(content, self.encoding, separator, notes)
        labels = {text for levels in self.levels.values() for text in levels}
        columns, codes = find_columns(rows, self.table, self.header_row, self.field, notes, labels)
        return columns, codes, separator


def _as_series(
    variables: list[Column], stem: str, field: str | None, is_among_others: bool, notes: list[str]
) -> list[Column]:
    """Reduce the columns of a file about one series to a single column, named after the file.

    This happens if a field was asked for, or if the file is one of several and looks like one
    series'. Otherwise the columns are returned unchanged.
    """
    fields = [(split_name(column.name) or ("", ""))[1] for column in variables]
    is_one_series = len(variables) == 1 or usual_field(fields) is not None
    if field is None and not (is_among_others and is_one_series):
        return variables
    if len(variables) == 1 and field is None:
        return [replace(variables[0], name=stem)]
    return with_one_field(as_fields(variables, stem), field, notes)


def _flag_names(variables: Sequence[str]) -> list[str]:
    return [flag_name(name, side) for name in variables for side in SIDES]


def _refuse_unused(kind: str, **options: object) -> None:
    """Refuse any of these options that was given, since none applies to this kind of file."""
    for name, value in options.items():
        if value is not None:
            raise DataError(f"{option(name)} does not apply to {kind}; leave it out")


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe reports no size, so the length is checked again after reading.
            if path.stat().st_size <= MAX_BYTES:
                content = file.read(MAX_BYTES + 1)
                if len(content) <= MAX_BYTES:
                    return content
    except OSError as error:
        raise DataError(f"cannot read {str(path)!r} ({error.strerror}); check the path") from error
    raise DataError(
        f"{str(path)!r} is larger than the limit of {MAX_BYTES / 1e6:.0f} MB; "
        "save only the rows and columns you need, or load it with pandas and pass the table"
    )
