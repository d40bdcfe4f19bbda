"""Splitting a CSV or TSV file into rows, with detection of its separator."""

import csv
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from bayesvine.data.reading.cells import Row, require_cells_within_limit
from bayesvine.data.reading.encodings import as_text
from bayesvine.data.reading.numbers import is_number
from bayesvine.data.reading.profile import Kind, kind_of
from bayesvine.data.reading.units import split_unit
from bayesvine.messages import DataError, listed

# In order of preference. Commas and spaces come last, because they also occur inside numbers.
_SEPARATORS = "\t;|, "
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_ROW_OF_DATA = re.compile(r"\n[^\n]*\d[^\n]*\n")
_WORD = re.compile(r"\S+")
_LINES_SAMPLED = 100
_NEAR_TIE = 0.8  # a separator with this share of the best one's score is still a candidate


def read_delimited(
    content: bytes, encoding: str | None, separator: str | None, notes: list[str]
) -> tuple[list[Row], str]:
    """Return the file's rows, and the separator that was used to split them."""
    text = as_text(content, encoding, notes)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    require_cells_within_limit(max(map(text.count, "\n\t;,|")))
    lines = [line + "\n" for line in text.split("\n")]
    if declared := _DECLARED_SEPARATOR.fullmatch(lines[0]):
        separator = separator or declared[1]
        lines[0] = ""
    if separator is None:
        separator = _choose_separator(lines)
        if separator in "\t " and "\t" in text and _mixes_tabs_and_spaces(lines):
            notes.append("took any run of tabs and spaces as one separator, since the rows differ")
            separator = " "
    if separator == " ":
        lines = _with_gaps_marked([line.expandtabs() for line in lines], notes)

    rows = []
    cell_count = 0
    for row in _split(lines, separator):
        rows.append(row)
        cell_count += len(row.cells)
        require_cells_within_limit(cell_count)
    return rows, separator


def _choose_separator(lines: Sequence[str]) -> str:
    """Return the separator that gives the largest share of cells that are not text.

    Commas within dates and numbers can come close to that share. So among separators that nearly
    tie, one that also splits a header into as many cells as the data is preferred.
    """
    filled = [line.strip(" \n") for line in lines if line.strip()]
    sample = filled[:: max(1, len(filled) // _LINES_SAMPLED)]

    def score(separator: str) -> float:
        rows = [row.cells for line in sample for row in _split([line], separator)]
        return sum(
            sum(not _is_text(cell) for cell in cells) / len(cells)
            for cells in rows
            if len(cells) > 1
        )

    def splits_a_header(separator: str) -> bool:
        first_lines = filled[:_LINES_SAMPLED]
        rows = [row.cells for line in first_lines for row in _split([line], separator)]
        width = statistics.mode(map(len, rows))
        headers = (cells for cells in rows if all(kind_of(cell) is Kind.TEXT for cell in cells))
        return width > 1 and any(len(cells) == width for cells in headers)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    ranked = sorted(_SEPARATORS, key=lambda separator: -scores[separator])
    close = [other for other in ranked if scores[other] > _NEAR_TIE * scores[ranked[0]]]
    best = next(filter(splits_a_header, close), ranked[0]) if len(close) > 1 else ranked[0]
    # If the header lacks the separator, the file is a single column of numbers such as 1,5.
    # Splitting at semicolons leaves those whole.
    names = [line for line in filled[:_LINES_SAMPLED] if _is_text(line)]
    if names and best not in "".join(names) and (is_number(filled[-1]) or split_unit(filled[-1])):
        return ";"
    return best if scores[best] else ","


def _mixes_tabs_and_spaces(lines: Sequence[str]) -> bool:
    """Return whether the header and the data have equally many words, but not as many tabs."""
    filled = [line for line in lines if line.strip()]
    widths = [len(line.split()) for line in filled]
    width = statistics.mode(widths)
    data = [i for i, line in enumerate(filled) if widths[i] == width and _has_number(line)]
    table = slice(max(data[0] - 1, 0), data[-1] + 1) if data else slice(0)
    return set(widths[table]) == {width} and len({line.count("\t") for line in filled[table]}) > 1


def _with_gaps_marked(lines: list[str], notes: list[str]) -> list[str]:
    """Put an empty cell wherever a line has only spaces in a column that the other lines align.

    Otherwise its later numbers would slip into the wrong columns.
    """
    widths = [len(line.split()) for line in lines]
    width = max((n for n, count in Counter(widths).items() if 10 * count > len(lines)), default=0)
    full = [line for line, n in zip(lines, widths, strict=True) if n == width][:_LINES_SAMPLED]
    short = [i for i, n in enumerate(widths) if 0 < n < width and _has_number(lines[i])]
    for edge in (re.Match.end, re.Match.start) if short else ():
        edges, count = Counter(tuple(map(edge, _WORD.finditer(x))) for x in full).most_common(1)[0]
        mended = []
        for i in short if 2 * count > len(full) else ():
            words = {edge(word): word[0] for word in _WORD.finditer(lines[i])}
            if set(words) <= set(edges) and tuple(words) != edges[: len(words)]:
                lines[i] = " ".join(words.get(place, '""') for place in edges)
                mended.append(i + 1)
        if mended:
            notes.append(
                f"read blanks in the aligned columns as missing, in row {listed(mended, 3)}"
            )
            break
    return lines


def _has_number(line: str) -> bool:
    return any(map(is_number, line.split()))


def _is_text(cell: str) -> bool:
    return kind_of(cell) is Kind.TEXT and not split_unit(cell)


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Yield the rows, each with the number of the line on which it starts."""
    if separator == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A quoted name or remark may span lines. But a cell that contains whole lines of
            # numbers comes from a quote that was never closed.
            if reader.line_num > number and any(_ROW_OF_DATA.search(cell) for cell in cells):
                raise csv.Error
            yield Row(number, [cell.strip() for cell in cells])
            number = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"row {number} has a quote that is not closed, or a cell too long for a table; "
            "correct that row"
        ) from None
