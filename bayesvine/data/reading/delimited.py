"""Splitting a CSV or TSV file into rows, with detection of its encoding and separator."""

import codecs
import csv
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from bayesvine.data.reading.cells import Row, require_cells_within_limit
from bayesvine.data.reading.numbers import is_number
from bayesvine.data.reading.profile import Kind, kind_of
from bayesvine.messages import DataError, option, quoted

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]
# In order of preference. Commas and spaces come last, because they also occur inside numbers.
_SEPARATORS = "\t;|, "
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_ROW_OF_DATA = re.compile(r"\n[^\n]*\d[^\n]*\n")
_LINES_SAMPLED = 100
_NEAR_TIE = 0.8  # a separator with this share of the best one's score is still a candidate


def read_delimited(
    content: bytes, encoding: str | None, separator: str | None, notes: list[str]
) -> tuple[list[Row], str]:
    """Return the file's rows, and the separator that was used to split them."""
    text = _decode(content, encoding or _choose_encoding(content, notes))
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    require_cells_within_limit(max(map(text.count, "\n\t;,|")))
    lines = [line + "\n" for line in text.split("\n")]
    if declared := _DECLARED_SEPARATOR.fullmatch(lines[0]):
        separator = separator or declared[1]
        lines[0] = ""
    separator = separator or _choose_separator(lines)

    rows = []
    cell_count = 0
    for row in _split(lines, separator):
        rows.append(row)
        cell_count += len(row.cells)
        require_cells_within_limit(cell_count)
    return rows, separator


def _decode(content: bytes, encoding: str) -> str:
    try:
        text = content.decode(encoding)
    except LookupError:
        raise DataError(
            f"there is no encoding {quoted(encoding)}; try one such as "
            f"{option('encoding', 'cp1252')}"
        ) from None
    except UnicodeError as error:
        raise DataError(
            f"the file is not {encoding} text ({error}); name its encoding with "
            f"{option('encoding')}, or save it as UTF-8"
        ) from None
    if "\0" in text:
        raise _not_text()
    # Remove any byte-order mark, and the end-of-file character that DOS programs write.
    return text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip("\x1a")


def _not_text() -> DataError:
    return DataError(
        "the file is not CSV, TSV, Excel or Parquet; unpack it or save it as one of those, "
        f"or if it is text, name its encoding with {option('encoding')}"
    )


def _choose_encoding(content: bytes, notes: list[str]) -> str:
    """Return the encoding, from a byte-order mark if there is one, or else from the content."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if b"\0" in content:
        # A table is mostly ASCII, so in UTF-16 every other byte is zero.
        for encoding, high_bytes in (("utf-16-le", content[1::2]), ("utf-16-be", content[::2])):
            if 2 * high_bytes.count(0) > len(high_bytes):
                return encoding
        raise _not_text()
    with suppress(UnicodeDecodeError):
        content.decode("utf-8")
        return "utf-8"
    return _guess_code_page(content, notes)


def _guess_code_page(content: bytes, notes: list[str]) -> str:
    """Return the likeliest Windows code page of a file that is not Unicode.

    Files do not declare their code page. The note therefore quotes a decoded word, from which the
    user can tell whether the guess is right.
    """
    from charset_normalizer import from_bytes

    words = [word for word in re.split(rb"[\r\n\t;,]", content[:200_000]) if not word.isascii()]
    sample = b" ".join(words[:100])
    encoding = "cp1252"
    # Western European text has too few accented letters for the detector to be reliable. So it is
    # consulted only if some bytes are impossible or unlikely in cp1252.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xb3\xb9]", sample):
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    example = f", which gives {quoted(words[0].decode(encoding, 'replace'))}" if words else ""
    notes.append(
        f"the file is not UTF-8 and was read as {encoding}{example}; "
        f"if that is wrong, name its encoding with {option('encoding')}"
    )
    return encoding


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
            sum(kind_of(cell) is not Kind.TEXT for cell in cells) / len(cells)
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
    names = [line for line in filled[:_LINES_SAMPLED] if kind_of(line) is Kind.TEXT]
    if names and best not in "".join(names) and is_number(filled[-1]):
        return ";"
    return best if scores[best] else ","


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
