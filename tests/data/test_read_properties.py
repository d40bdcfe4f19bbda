"""A table reads the same in every layout, and a damaged file never causes an unexpected error."""

import csv
import io
import subprocess
import sys
import warnings
from itertools import cycle, islice, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesvine.data.reading.read import read_table
from bayesvine.messages import DataError, DataWarning

MARKS = [(",", "."), (",", ","), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]
SPELLINGS = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%Y%m%d", "%d %b %Y", "%b %d, %Y"]
SPELLINGS += ["%Y/%m/%d", "%d-%b-%y", "%Y-%m-%d 00:00:00"]
NAMES = ["ABC", "Société Générale", "BRK.B", "x, y", "日経", "S&P 500"]


def random_table(rng):
    """Return 30 days of prices. Some day is past the 12th, so the date order is unambiguous."""
    days = pd.bdate_range(
        pd.Timestamp("2001-01-01") + pd.Timedelta(days=rng.integers(5000)), periods=30
    )
    names = list(rng.choice(NAMES, rng.integers(2, 5), replace=False))
    values = rng.uniform(1, 3000, (len(days), len(names))).round(2)
    values[rng.integers(1, 29, 3), rng.integers(len(names), size=3)] = np.nan
    return pd.DataFrame(values, days, names)


# Each layout takes the column names, and rows of text that start with the date. It returns a list
# of files, each of which is a list of rows.


def plain(names, rows):
    return [[["Date", *names], *rows]]


def newest_first_with_remarks(names, rows):
    return [[["Daily closes"], [], ["Date", *names], *rows[::-1], [], ["Source: an exchange"]]]


def first_of_two_tables(names, rows):
    coded = [[cell or "-999" for cell in row] for row in rows]
    second = [["Weekly"], ["Date", *names], *([row[0], *["1"] * len(names)] for row in rows[::5])]
    return [[["Missing values are -999"], [], ["Daily"], ["Date", *names], *coded, [], *second]]


def field_over_ticker(names, rows):
    fields = [field for field in ("Close", "Adj Close", "Volume") for _ in names]
    body = [[day, *["7"] * len(cells), *cells, *["9"] * len(cells)] for day, *cells in rows]
    return [[["Price", *fields], ["Ticker", *names * 3], ["Date", *[""] * len(fields)], *body]]


def ticker_over_field(names, rows):
    [[fields, tickers, *rest]] = field_over_ticker(names, rows)
    return [[tickers, fields, *rest]]


def long_by_ticker(names, rows):
    body = [
        [name, row[0], row[j], "9"] for j, name in enumerate(names, 1) for row in rows if row[j]
    ]
    return [[["symbol", "date", "close", "volume"], *body]]


def long_by_date(names, rows):
    body = [[row[0], name, row[j] or "C"] for row in rows for j, name in enumerate(names, 1)]
    return [[["date", "company", "PRC"], *body]]


def described_series(names, rows):
    def flagged(cells, flag):
        return [cell for value in cells for cell in (value, flag(value))]

    heading = [["", *flagged(names, lambda name: f"{name} flag")]]
    for label, text in [("Decimals", "2"), ("Unit", "euro"), ("Updated", "at noon")]:
        heading.append([label, *flagged([text] * len(names), lambda _: "")])
    body = [
        [day, *flagged([c or "." for c in cells], lambda c: "no value" * (c == "."))]
        for day, *cells in rows
    ]
    return [heading + body]


def file_for_each_asset(names, rows):
    return [
        [["Date", "Open", "Close"], *([row[0], "7", row[j]] for row in rows)]
        for j in range(1, len(names) + 1)
    ]


LAYOUTS = [plain, newest_first_with_remarks, first_of_two_tables, field_over_ticker]
LAYOUTS += [ticker_over_field, long_by_ticker, long_by_date, described_series, file_for_each_asset]


def written(table, layout, separator, decimal, spelling):
    def cell(value):
        return "" if np.isnan(value) else f"{value:.2f}".replace(".", decimal)

    rows = [[day.strftime(spelling), *map(cell, values)] for day, *values in table.itertuples()]
    for file in layout(list(table.columns), rows):
        text = io.StringIO()
        csv.writer(text, delimiter=separator).writerows(file)
        yield text.getvalue().encode()


def every_pair(layout):
    """Meet each spelling with marks that differ by layout, so that all pairs of the three occur."""
    return zip(islice(cycle(MARKS), LAYOUTS.index(layout), None), SPELLINGS, strict=False)


def every_triple(layout):
    return product(MARKS, SPELLINGS)


@pytest.mark.parametrize("cases", [every_pair, pytest.param(every_triple, marks=pytest.mark.slow)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_separator_decimal_mark_and_spelling_of_dates(tmp_path, layout, cases):
    rng = np.random.default_rng(LAYOUTS.index(layout))
    for (separator, decimal), spelling in cases(layout):
        table = random_table(rng).dropna(how="all")
        contents = list(written(table, layout, separator, decimal, spelling))
        paths = [tmp_path / f"{name}.csv" for name in table.columns[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            found = read_table(paths if len(paths) > 1 else paths[0])
        case = f"{separator!r} {decimal!r} {spelling}"
        assert list(found.columns) == list(table.columns), case
        assert list(found.index) == list(table.index), case
        np.testing.assert_array_equal(found, table, case)


PIECES = [*(bytes([byte]) for byte in b'\n\r\t,;|"-.:%( 09eE\x00\xff'), b"\n\n", b"Close", b"NA"]
PIECES += [b"1e999", b"9" * 400, b"0001-01-01", b"9999-12-31", b"25:61", b"+99:99", "٣²".encode()]


def mutated(content, rng):
    for _ in range(rng.integers(1, 6)):
        lines = content.splitlines(True) or [b""]
        i, j = rng.integers(len(lines), size=2)
        at = rng.integers(len(content) + 1)
        piece = PIECES[rng.integers(len(PIECES))]
        content = [
            content[:at] + piece + content[at:],
            content[:at] + piece + content[at + len(piece) :],
            content[:at] + content[at + rng.integers(20) :],
            content[:at],
            b"".join([*lines[:i], lines[j], *lines[i:]]),
            b"".join([*lines[:i], *lines[i + 1 :]]),
        ][rng.choice(6, p=[0.3, 0.25, 0.15, 0.05, 0.15, 0.1])]
    return content


def fuzz(folder, cases, seed):
    """Return how many damaged files gave a table, and how many a `DataError`."""
    rng = np.random.default_rng(seed)
    table = random_table(rng).iloc[:8]
    samples = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("vendors/*"))]
    samples += [next(written(table, layout, ";", ",", "%Y-%m-%d %H:%M")) for layout in LAYOUTS]
    for save in (table.to_excel, table.to_parquet):
        save(buffer := io.BytesIO())
        samples.append(buffer.getvalue())
    choices = [*[{}] * 6, {"table": 2}, {"field": "close"}, {"header_row": 2}, {"columns": ["ABC"]}]
    paths = [Path(folder) / "fuzz.csv", Path(__file__).parent / "vendors/one_ticker.csv"]
    outcomes = [0, 0]
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", DataWarning)
    for _ in range(cases):
        paths[0].write_bytes(mutated(samples[rng.integers(len(samples))], rng))
        try:
            found = read_table(paths if rng.random() < 0.15 else paths[0], **rng.choice(choices))
            assert found.columns.is_unique and found.size and not np.isinf(found.values).any()
            outcomes[0] += 1
        except DataError:
            outcomes[1] += 1
    return outcomes


@pytest.mark.skipif(sys.platform != "linux", reason="it sets limits on a process")
@pytest.mark.slow
def test_damaged_files_give_only_tables_and_data_errors(tmp_path):
    """The subprocess has the limits on time and memory that docs/data.md states."""
    script = (
        "import resource, test_read_properties as tests;"
        "resource.setrlimit(resource.RLIMIT_CPU, (120, 120));"
        "resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31));"
        f"print(*tests.fuzz({str(tmp_path)!r}, 1500, 0))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=Path(__file__).parent, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert min(map(int, run.stdout.split())) > 200
