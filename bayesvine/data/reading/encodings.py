"""Turning a file's bytes into text, with detection of the encoding."""

import codecs
import re
from contextlib import suppress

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
# Latin alphabets outside cp1252: the code page, the letters, and bytes that tell of that alphabet
# because in cp1252 they would put a symbol or a rare letter inside a word.
_ALPHABETS = (
    ("cp1254", "çğıİöşüâîû", rb"[\xd0\xdd\xde\xf0\xfd\xfe]"),
    (
        "cp1250",
        "ąćęłńóśźż",
        rb"[a-z\xf3][\xb3\xb9\xbf\x9f]|[\xb3\xbf\xaf][a-z]|\xa3[aouy\xf3\xb9\xea]|\x8f"
        rb"|[\x8c\x9c](?![ui])|[A-Z][\xa3\xa5\xaf][A-Z]|\xf1(?:sk|\b)",
    ),
    (
        "cp1250",
        "áäčćďđéěíĺľňóôřšťúůýž",
        rb"[\x8d\x9d]|[a-z]\xbe|(?s:(?=.*[\x8a\x8e\x9a\x9e\xfd]).*[\xc8\xe8\xec\xf8])|\xf8\xed",
    ),
)
_UNLIKE_CP1252 = rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xb3\xb9]"
_CUBIC_METRES = re.compile(rb"(?<![a-z])[cdkhm]?m\xb3")


def as_text(content: bytes, encoding: str | None, notes: list[str]) -> str:
    return _decode(content, encoding or _choose_encoding(content, notes))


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
        "the file is not CSV, TSV, Excel or Parquet, nor another known format; save it as CSV, "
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
    sample = _CUBIC_METRES.sub(b"", b" ".join(words[:100]))[:5000]
    encoding = _page_of_alphabet(sample)
    # Western European text has too few accented letters for the detector to be reliable. So it is
    # consulted only if some bytes are impossible or unlikely in cp1252.
    if not encoding and re.search(_UNLIKE_CP1252, sample):
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else None
    encoding = encoding or "cp1252"
    example = f", which gives {quoted(words[0].decode(encoding, 'replace'))}" if words else ""
    notes.append(
        f"the file is not UTF-8 and was read as {encoding}{example}; "
        f"if that is wrong, name its encoding with {option('encoding')}"
    )
    return encoding


def _page_of_alphabet(sample: bytes) -> str | None:
    """Return the code page of a Turkish, Polish or Czech text, or None if it is none of those."""
    for encoding, alphabet, telltale in _ALPHABETS:
        letters = {c for c in sample.decode(encoding, "replace") if c.isalpha() and not c.isascii()}
        if re.search(telltale, sample) and letters <= set(alphabet + alphabet.upper() + "µ"):
            return encoding
    return None
