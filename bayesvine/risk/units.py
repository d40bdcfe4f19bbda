"""Whether returns are in percent, and whether losses are to be in money."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bayesvine.data.likeness import likely_units, typical_move
from bayesvine.data.messages import warn

_WHOLES = {None: 1.0, "fraction": 1.0, "percent": 100.0}


@dataclass(frozen=True)
class Units:
    """`whole` is a return of 100% in the data's units, and `value` the portfolio's worth."""

    whole: float = 1.0
    value: float | None = None

    @classmethod
    def of(cls, returns: Any, units: str | None, value: Any, compound: bool = False) -> Units:
        """Check the user's arguments, with a warning if the returns look otherwise."""
        if units not in _WHOLES:
            raise ValueError(f"units must be 'percent' or 'fraction', not {units!r}")
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise ValueError(f"value is the portfolio's worth, a positive number, not {value!r}")
        if compound or value is not None:  # otherwise a loss is in the data's units either way
            _warn_of_other_units(np.ravel(returns), units)
        return cls(_WHOLES[units], None if value is None else float(value))

    def of_loss(self, loss: Any) -> Any:
        """Return a loss that is in the data's units as it was asked for."""
        return loss if self.value is None else loss * (self.value / self.whole)

    @property
    def attrs(self) -> dict[str, Any]:
        return {} if self.value is None else {"units": "money", "value": self.value}


def _warn_of_other_units(returns: np.ndarray, units: str | None) -> None:
    likely = likely_units(returns)
    move = f"a typical move is {typical_move(returns):.2g}"
    if likely == "percent" and units is None:
        warn(
            f"the returns look like percent ({move}), but are taken as fractions, so this result "
            "is far off; pass units='percent' (--units percent), or units='fraction' if they are"
        )
    elif likely == "fraction" and units == "percent":
        warn(
            f"the returns look like fractions ({move}), but units='percent' was given; if they "
            "are, this result is far off"
        )
