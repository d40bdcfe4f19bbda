"""From the bytes of a CSV or TSV file to rows: its encoding and its separator."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from bayesvine.data.cells import Row, require_cells_within_limit
from bayesvine.data.messages import DataError, option, quoted
from bayesvine.data.numbers import is_number
from bayesvine.data.profile import Kind, kind_of

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]
_SEPARATORS = "\t;|, "  # A tie goes to the first, since numbers too hold commas and spaces.
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_ROW_OF_DATA = re.compile(r"\n[^\n]*\d[^\n]*\n")
_LINES_POLLED = 100


def read_delimited(
    content: bytes, encoding: str | None, separator: str | None, notes: list[str]
) -> tuple[list[Row], str]:
    """The file's rows, and the separator that split them."""
    text = _decode(content, encoding or _choose_encoding(content, notes))
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    require_cells_within_limit(max(map(text.count, "\n\t;,|")))
    lines = [line + "\n" for line in text.split("\n")]
    if declared := _DECLARED_SEPARATOR.fullmatch(lines[0]):
        separator, lines[0] = separator or declared[1], ""
    separator = separator or _choose_separator(lines)

    rows, cells = [], 0
    for row in _split(lines, separator):
        rows.append(row)
        cells += len(row.cells)
        require_cells_within_limit(cells)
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
    return text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip("\x1a")  # DOS ends files so.


def _not_text() -> DataError:
    return DataError(
        "the file is not CSV, TSV, Excel or Parquet; unpack it or save it as one of those, "
        f"or if it is text, name its encoding with {option('encoding')}"
    )


def _choose_encoding(content: bytes, notes: list[str]) -> str:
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
    """No file declares its code page, so the guess is reported with a word to judge it by."""
    from charset_normalizer import from_bytes

    words = [word for word in re.split(rb"[\r\n\t;,]", content[:200_000]) if not word.isascii()]
    sample = b" ".join(words[:100])
    encoding = "cp1252"
    # Western accents come singly among plain letters, too few for a detector to go by.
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
    """The separator that best cuts the lines into numbers and dates."""
    filled = [line.strip(" \n") for line in lines if line.strip()]
    sample = filled[:: max(1, len(filled) // _LINES_POLLED)]

    def score(separator: str) -> float:
        rows = [row.cells for line in sample for row in _split([line], separator)]
        return sum(
            sum(kind_of(cell) is not Kind.TEXT for cell in cells) / len(cells)
            for cells in rows
            if len(cells) > 1
        )

    best = max(_SEPARATORS, key=score)
    # One name above numbers such as 1,5 is a single column.
    names = [line for line in filled[:_LINES_POLLED] if kind_of(line) is Kind.TEXT]
    if names and best not in "".join(names) and is_number(filled[-1]):
        return ";"
    return best if score(best) else ","


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A name or a remark may wrap, but a stray quote swallows whole rows of numbers.
            if reader.line_num > number and any(_ROW_OF_DATA.search(cell) for cell in cells):
                raise csv.Error
            yield Row(number, [cell.strip() for cell in cells])
            number = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"row {number} has a quote that is not closed, or a cell too long for a table; "
            "correct that row"
        ) from None
