"""Binary formats that pandas or xarray read, such as Parquet, Stata and netCDF.

These store typed values. Each is converted to text, so that the rest of the reader can treat it
like a cell of a CSV file.
"""

import datetime as dt
import io
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayesvine.data.reading.cells import Column, StoredNumber, require_cells_within_limit, tidy_name
from bayesvine.data.reading.fields import choose_field, usual_field
from bayesvine.data.reading.names import means
from bayesvine.data.table import as_frame, column_name, variables_along_rows
from bayesvine.messages import DataError, listed, quoted

_NOT_LABELS = "read the numbers that the file stores, and not their value labels"
_YEARS = range(1500, 2301)
_SAS_ZERO = 16.0**-65  # pandas reads a zero in a SAS transport file as this.


class Format(NamedTuple):
    """A binary format. `load` takes a file's bytes, the option `field` and the notes."""

    name: str
    signature: bytes
    load: Callable[[bytes, str | None, list[str]], pd.DataFrame]
    chooses_field: bool = False


def _parquet(content: bytes, field: str | None, notes: list[str]) -> pd.DataFrame:
    try:
        import pyarrow.parquet
    except ImportError as error:
        raise DataError("reading Parquet needs pyarrow; run: pip install pyarrow") from error

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    require_cells_within_limit(file.metadata.num_rows * file.metadata.num_columns)
    return file.read().to_pandas()


def _stata(content: bytes, field: str | None, notes: list[str]) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as file:
        frame = file.read()
        if file.value_labels():
            notes.append(_NOT_LABELS)
    return frame


def _sas(content: bytes, field: str | None, notes: list[str]) -> pd.DataFrame:
    kind = "xport" if content.startswith(b"HEADER") else "sas7bdat"
    return pd.read_sas(io.BytesIO(content), format=kind, encoding="latin-1").replace(_SAS_ZERO, 0.0)


def _spss(content: bytes, field: str | None, notes: list[str]) -> pd.DataFrame:
    try:
        import pyreadstat
    except ImportError as error:
        raise DataError(
            "reading an SPSS file needs pyreadstat, which is in bayesvine's extra 'spss'; "
            "run: pip install pyreadstat"
        ) from error

    with tempfile.TemporaryDirectory() as folder:  # Older versions take only a path.
        (path := Path(folder, "table.sav")).write_bytes(content)
        frame, metadata = pyreadstat.read_sav(str(path))
    if metadata.variable_value_labels:
        notes.append(_NOT_LABELS)
    return frame


def _netcdf(content: bytes, field: str | None, notes: list[str]) -> pd.DataFrame:
    import xarray as xr

    engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
    with xr.open_dataset(
        io.BytesIO(content), engine=engine, decode_times=False, decode_timedelta=False
    ) as stored:
        names = variables_along_rows(stored)
        if others := [name for name in stored.data_vars if name not in names]:
            notes.append(f"left out {listed(map(quoted, others))}, which is not one value a row")
        if names and (field is not None or any(stored[name].squeeze().ndim > 1 for name in names)):
            names = [choose_field(names, field, notes)]
        require_cells_within_limit(sum(stored[name].size for name in names))
        try:
            frame = as_frame(xr.decode_cf(stored[names], decode_timedelta=False))
        except DataError:
            raise
        except (ValueError, ImportError):
            frame = as_frame(stored[names])
            notes.append("read the rows without dates, since the file's calendar is not the usual")
    is_dated = isinstance(frame.index, pd.DatetimeIndex) or _holds_years(frame.index)
    return frame if is_dated else frame.reset_index(drop=True)


_FORMATS = (
    Format("a Parquet file", rb"PAR1", _parquet),
    Format("a Stata file", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", _stata),
    Format("a SAS file", rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", _sas),
    Format("an SPSS file", rb"\$FL[23]", _spss),
    Format("a netCDF or HDF5 file", rb"CDF[\x01\x02\x05]|\x89HDF\r\n", _netcdf, chooses_field=True),
)
_UNREAD = {
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd": (
        "compressed, as .gz files and R's .rds and .RData files are; unpack it, or export it from R"
    ),
    rb"RD[XA][23]\n|X\n\0\0\0": "in R's own format; save it with write.csv",
    rb"MATLAB \d\.\d MAT": "in MATLAB's format; load it with scipy.io.loadmat",
    rb"ARROW1\0|FEA1\0": "in the Feather format; load it with pandas.read_feather",
    rb"SQLite format 3\0": "an SQLite database; load a table with pandas.read_sql",
    rb"\x93NUMPY": "a NumPy array; load it with numpy.load",
    rb"GRIB.{3}[\x01\x02]": "in the GRIB format; load it with xarray and cfgrib",
    rb"%PDF-": "a PDF document; copy its table into a spreadsheet",
}


def format_of(content: bytes) -> Format | None:
    """Return the file's binary format, or None if it may be text or a workbook.

    Raise a `DataError` that names the format, if it is known but cannot be read.
    """
    for signature, advice in _UNREAD.items():
        if re.match(signature, content, re.DOTALL):
            raise DataError(f"the file is not CSV, TSV, Excel or Parquet, but {advice}")
    return next((kind for kind in _FORMATS if re.match(kind.signature, content)), None)


def read_stored(content: bytes, kind: Format, field: str | None, notes: list[str]) -> list[Column]:
    """Return the file's columns. If it stores an index, that comes first."""
    with failures_as_data_errors(kind.name):
        frame = kind.load(content, field, notes)
    require_cells_within_limit(frame.size)
    frame = _with_index_as_columns(frame, notes)
    rows = range(1, len(frame) + 1)
    columns = [
        Column(tidy_name(column_name(label)), j, list(map(as_cell, values)), rows)
        for j, (label, values) in enumerate(frame.items())
    ]
    return _with_fields(columns, frame.columns) if frame.columns.nlevels == 2 else columns


def _holds_years(index: pd.Index) -> bool:
    """Return whether an index is of years, by its name or by being a named range of them."""
    if index.dtype.kind not in "iu" or not index.name or not index.is_unique:
        return False
    is_named = means(str(index.name), "year") or isinstance(index, pd.RangeIndex)
    return is_named and bool(index.isin(_YEARS).all())


def _with_index_as_columns(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    index = frame.index
    if _holds_years(index):
        notes.append(f"read the index {quoted(index.name)} as years")
        frame.index = pd.Index([f"{year}-01-01" for year in index], name=index.name)
    elif isinstance(index, pd.RangeIndex):
        if index.name:
            notes.append(f"left out the index {quoted(index.name)}, which numbers the rows")
        return frame
    frame.index.names = [name or "" for name in frame.index.names]
    return frame.reset_index(allow_duplicates=True)


def _with_fields(columns: list[Column], labels: pd.Index) -> list[Column]:
    """Split two-level column labels into an asset's name and a field, such as "Close".

    The level of fields is the one that has a closing price among other labels. If neither level has
    one, the columns are returned unchanged.
    """
    levels = [[tidy_name(str(label[k])) for label in labels] for k in (0, 1)]
    for fields, assets in (levels, levels[::-1]):
        field_names = {
            field for field, asset in zip(fields, assets, strict=True) if field and asset
        }
        if len(field_names) > 1 and usual_field(field_names):
            return [
                replace(column, name=asset, field=field) if field and asset else column
                for column, field, asset in zip(columns, fields, assets, strict=True)
            ]
    return columns


@contextmanager
def failures_as_data_errors(kind: str) -> Iterator[None]:
    """Turn any failure of the library that parses the file into a `DataError`.

    A damaged file can cause an error of any type. That includes a panic in Rust code, which is not
    a subclass of `Exception`.
    """
    try:
        yield
    except (DataError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise DataError(
            f"the file starts like {kind} but cannot be read as one ({quoted(error, 80)}); "
            "save it again, unpacked and without a password"
        ) from error


def as_cell(value: object) -> str:
    """Return a stored value as a cell's text. A number is marked as a `StoredNumber`."""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        text = str(value).removesuffix(".0")
        return "" if text.lower() == "nan" else StoredNumber(text)
    if isinstance(value, pd.Period):
        value = str(value.asfreq("s", "start")).removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, dt.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
