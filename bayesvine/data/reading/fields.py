"""Recognising and choosing the fields of a series.

A field is one of the quantities that a file has for each series and date, such as a station's rain
and temperature, or an asset's open and close.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from bayesvine.data.likeness import words_of
from bayesvine.data.reading.cells import Column
from bayesvine.data.reading.names import means
from bayesvine.messages import DataError, listed, option, quoted

_SPELLINGS = {
    "adjusted close": "adj(?:usted)?clos(?:e|ing)(?:price)?|closeadj(?:usted)?|adjusted",
    "close": "clos(?:e|ing)(?:price|last)?|pxlast|schluss(?:kurs)?|cloture|cierre|zamkniecie",
    # These words mean the close only if the file also has an open, a high or a low.
    "last": "(?:last)?price|last|dernier|zuletzt|ultimo",
    "open": "(?:px)?open(?:ing)?(?:price)?|eroffnung|erster|ouverture|apertura|otwarcie",
    "high": "(?:px)?high(?:price)?|hoch|plushaut|maximo|najwyzszy",
    "low": "(?:px)?low(?:price)?|tief|plusbas|minimo|najnizszy",
    "volume": "(?:px)?vol(?:umen?)?|wolumen",
}
_OPEN_HIGH_LOW = {"open", "high", "low"}
_WORD_BREAK = re.compile(r"[ ._]+")


def _bare_label(label: str) -> str:
    """Return the label without case, accents, punctuation or the number in "4. close"."""
    return "".join(words_of(re.sub(r"^\d+\. ", "", label).casefold(), digits=True))


def _meaning(label: str) -> str | None:
    """Return the standard name of the field that a label spells, or None if it is unknown."""
    key = _bare_label(label)
    return next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, key)), None)


def is_price_field(label: str) -> bool:
    return _meaning(label) is not None


def same_field(one: str, other: str) -> bool:
    return _bare_label(one) == _bare_label(other)


def usual_field(labels: Iterable[str]) -> str | None:
    """Return the adjusted close among these labels, or else the close, or else None."""
    by_meaning = {_meaning(label): label for label in reversed(list(labels))}
    last = by_meaning.get("last") if _OPEN_HIGH_LOW & set(by_meaning) else None
    return by_meaning.get("adjusted close") or by_meaning.get("close") or last


def default_field(labels: Sequence[str]) -> str | None:
    """Return the `usual_field` of prices, or else a label such as "Result", or else None."""
    return usual_field(labels) or next((label for label in labels if means(label, "result")), None)


def choose_field(
    labels: Iterable[str], field: str | None, notes: list[str], otherwise: str = ""
) -> str:
    """Return the label that matches `field`.

    If `field` is None, return the only label, or else the `default_field`. If there is none,
    the error ends with `otherwise`.
    """
    labels = list(dict.fromkeys(labels))
    choices = listed(map(quoted, labels), most=20)
    if field is not None:
        matches = [label for label in labels if same_field(field, label)]
        matches = matches or [
            label for label in labels if _meaning(label) == (_meaning(field) or "")
        ]
        if not matches:
            raise DataError(f"there is no field {quoted(field)}; choose from {choices}")
        return field if field in labels else matches[0]
    if len(labels) == 1:
        return labels[0]
    if (usual := default_field(labels)) is None:
        raise DataError(
            f"the file has several series, each with several quantities ({choices}); to get a "
            f"column for each series, pick one quantity with {option('field')}{otherwise}"
        )
    others = listed(quoted(label) for label in labels if label != usual)
    notes.append(f"read {quoted(usual)}, and not {others}; pick another with {option('field')}")
    return usual


def with_one_field(columns: Sequence[Column], field: str | None, notes: list[str]) -> list[Column]:
    """Return one column for each asset, and the columns that have no field, such as the dates."""
    chosen = choose_field((column.field for column in columns if column.field), field, notes)
    kept = [column for column in columns if column.field in ("", chosen)]
    for name in dict.fromkeys(column.name for column in columns if column.field):
        if all(column.name != name for column in kept):
            notes.append(f"left out {quoted(name)}, which has no {quoted(chosen)}")
    return kept


def split_name(name: str) -> tuple[str, str] | None:
    """Return the asset and the field in a name such as "ABC.Close" or "Adj Close ABC".

    The asset is "" if the name is just a field. Return None if the name contains no field.
    """
    if is_price_field(name):
        return "", name
    breaks = list(_WORD_BREAK.finditer(name))
    splits = [(name[: gap.start()], name[gap.end() :]) for gap in breaks]
    splits += [(field, asset) for asset, field in splits]
    found = [(asset, field) for asset, field in splits if is_price_field(field)]
    return max(found, key=lambda split: len(split[1]), default=None)


def as_fields(columns: Sequence[Column], stem: str) -> list[Column]:
    """Return the columns, each with an asset as its name and with its field set.

    If every name has an asset and a field, as "ABC.Close" has, it is split. Otherwise the names are
    the fields of one asset, which is called `stem`, after the file.
    """
    splits = [split_name(column.name) for column in columns]
    if not all(split and split[0] for split in splits):
        splits = [(stem, column.name) for column in columns]
    pairs = zip(columns, filter(None, splits), strict=True)
    return [replace(column, name=asset, field=field) for column, (asset, field) in pairs]


def fields_of_one_asset(names: Iterable[str]) -> list[str]:
    """Return the names that look like fields of the same asset, or an empty list."""
    by_asset: dict[str, dict[str | None, str]] = defaultdict(dict)
    for name in names:
        if split := split_name(name):
            by_asset[split[0]][_meaning(split[1])] = name
    for found in by_asset.values():
        prices = set(found) - {"volume"}
        if len(prices) > 1 and prices & {"close", "adjusted close", "open"}:
            return list(found.values())
    return []
