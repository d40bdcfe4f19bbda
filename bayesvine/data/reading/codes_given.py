"""The options `missing_values` and `detection_limit`, each for all columns or by column."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from bayesvine.data.reading.cells import Column, tidy_name
from bayesvine.data.reading.numbers import to_number
from bayesvine.messages import DataError, option


@dataclass(frozen=True)
class GivenCodes:
    """The user's codes and limits by the column's name. The key None stands for every column."""

    missing: Mapping[str | None, Sequence[str]]
    limits: Mapping[str | None, float]

    @classmethod
    def checked(cls, missing_values: Any, detection_limit: Any) -> "GivenCodes":
        missing = {name: _codes(codes) for name, codes in _by_column(missing_values).items()}
        limits = _by_column(detection_limit)
        for limit in limits.values():
            if isinstance(limit, bool) or not (isinstance(limit, Real) and math.isfinite(limit)):
                raise DataError(
                    f"{option('detection_limit')} takes a number, or one for each column as in "
                    f"{{'lead': 0.5}}, not {limit!r}"
                )
        return cls(missing, limits)

    @property
    def may_guess(self) -> bool:
        """Whether codes may be read as missing unasked. An empty list of codes forbids that."""
        return self.missing.get(None) != []

    def limit_of(self, column: Column) -> float | None:
        return next((self.limits[key] for key in _keys(column) if key in self.limits), None)

    def numbers_of(self, column: Column) -> list[float]:
        """Return the column's codes that are numbers. They match however a cell spells them."""
        numbers = (to_number(code, ".") for code in self._codes_of(column))
        return [number for number in numbers if number is not None]

    def emptied(self, column: Column) -> Column:
        """Return the column without the cells that hold one of its codes that are words."""
        if not (codes := {code for code in self._codes_of(column) if to_number(code, ".") is None}):
            return column
        return replace(column, cells=["" if cell in codes else cell for cell in column.cells])

    def _codes_of(self, column: Column) -> list[str]:
        return [code for key in _keys(column) for code in self.missing.get(key, ())]


def _keys(column: Column) -> tuple[str | None, ...]:
    return column.name, column.field, None


def _by_column(given: Any) -> dict[str | None, Any]:
    if isinstance(given, Mapping):
        return {tidy_name(str(name)): value for name, value in given.items()}
    return {} if given is None else {None: given}


def _codes(given: Any) -> list[str]:
    codes = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for code in codes:
        if not isinstance(code, str | Real):
            raise DataError(
                f"{option('missing_values')} takes a number or a word, a list of them, or those "
                f"for each column as in {{'trust': [77, 88]}}, not {code!r}"
            )
    return [str(code).strip() for code in codes]
