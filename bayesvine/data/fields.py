"""The figures that vendors give for one asset, such as its open and its close, and picking one."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from bayesvine.data.cells import Column
from bayesvine.data.messages import DataError, listed, option, quoted

_SPELLINGS = {
    "adjusted close": "adj(?:usted)?clos(?:e|ing)(?:price)?|closeadj(?:usted)?|adjusted",
    "close": "clos(?:e|ing)(?:price|last)?|pxlast|schluss(?:kurs)?|cloture|cierre|zamkniecie",
    "last": "(?:last)?price|last|dernier|zuletzt|ultimo",  # a close only beside an open or a high
    "open": "(?:px)?open(?:ing)?(?:price)?|eroffnung|erster|ouverture|apertura|otwarcie",
    "high": "(?:px)?high(?:price)?|hoch|plushaut|maximo|najwyzszy",
    "low": "(?:px)?low(?:price)?|tief|plusbas|minimo|najnizszy",
    "volume": "(?:px)?vol(?:umen?)?|wolumen",
}
_RANGE = {"open", "high", "low"}
_JOINS = re.compile(r"[ ._]+")


def _key(label: str) -> str:
    """Return the label without case, accents, punctuation or the number in "4. close"."""
    plain = unicodedata.normalize("NFKD", re.sub(r"^\d+\. ", "", label).casefold())
    return "".join(filter(str.isalnum, plain))


def _meaning(label: str) -> str | None:
    key = _key(label)
    return next((name for name, own in _SPELLINGS.items() if re.fullmatch(own, key)), None)


def is_price_field(label: str) -> bool:
    return _meaning(label) is not None


def same_field(one: str, other: str) -> bool:
    return _key(one) == _key(other)


def usual_field(labels: Iterable[str]) -> str | None:
    """Return the adjusted close among these labels, or else the close, or else None."""
    by_meaning = {_meaning(label): label for label in reversed(list(labels))}
    last = by_meaning.get("last") if _RANGE & set(by_meaning) else None
    return by_meaning.get("adjusted close") or by_meaning.get("close") or last


def choose_field(labels: Iterable[str], field: str | None, notes: list[str]) -> str:
    """Return the label that `field` names. Without it, return the only one or the usual one."""
    labels = list(dict.fromkeys(labels))
    choices = listed(map(quoted, labels), most=20)
    if field is not None:
        alike = [label for label in labels if same_field(field, label)]
        alike = alike or [label for label in labels if _meaning(label) == (_meaning(field) or "")]
        if not alike:
            raise DataError(f"there is no field {quoted(field)}; choose from {choices}")
        return field if field in labels else alike[0]
    if len(labels) == 1:
        return labels[0]
    if (usual := usual_field(labels)) is None:
        raise DataError(
            f"each asset has several figures ({choices}), and none is a close; "
            f"pick one with {option('field')}"
        )
    others = listed(quoted(label) for label in labels if label != usual)
    notes.append(f"read {quoted(usual)}, and not {others}; pick another with {option('field')}")
    return usual


def with_one_field(columns: Sequence[Column], field: str | None, notes: list[str]) -> list[Column]:
    """Keep one column for each asset. Columns that have no field, such as the dates, stay."""
    chosen = choose_field((own.field for own in columns if own.field), field, notes)
    kept = [own for own in columns if own.field in ("", chosen)]
    for name in dict.fromkeys(own.name for own in columns if own.field):
        if all(own.name != name for own in kept):
            notes.append(f"left out {quoted(name)}, which has no {quoted(chosen)}")
    return kept


def split_name(name: str) -> tuple[str, str] | None:
    """Return the asset and the field in a name such as "ABC.Close" or "Adj Close ABC".

    A field alone has the asset "".
    """
    if is_price_field(name):
        return "", name
    joins = list(_JOINS.finditer(name))
    splits = [(name[: join.start()], name[join.end() :]) for join in joins]
    splits += [(field, asset) for asset, field in splits]
    found = [(asset, field) for asset, field in splits if is_price_field(field)]
    return max(found, key=lambda split: len(split[1]), default=None)


def as_fields(columns: Sequence[Column], stem: str) -> list[Column]:
    """Take columns as figures of assets: of those in their names, or else of the file's one."""
    splits = [split_name(own.name) for own in columns]
    if not all(split and split[0] for split in splits):
        splits = [(stem, own.name) for own in columns]
    pairs = zip(columns, filter(None, splits), strict=True)
    return [replace(own, name=asset, field=field) for own, (asset, field) in pairs]


def fields_of_one_asset(names: Iterable[str]) -> list[str]:
    """Return the names that look like figures of the same asset, if there are any."""
    by_asset: dict[str, dict[str | None, str]] = defaultdict(dict)
    for name in names:
        if split := split_name(name):
            by_asset[split[0]][_meaning(split[1])] = name
    for found in by_asset.values():
        prices = set(found) - {"volume"}
        if len(prices) > 1 and prices & {"close", "adjusted close", "open"}:
            return list(found.values())
    return []
