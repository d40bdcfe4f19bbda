"""From the `margins` argument to a margin for each column."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data import as_table, prepare_table
from bayesvine.margins.base import MarginModel
from bayesvine.margins.nonparametric import Pseudo, Ranks, Uniform

_NONPARAMETRIC = {"uniform": Uniform, "pseudo": Pseudo, "ranks": Ranks}


def bind_table(data: Any, margins: Any) -> tuple[pd.DataFrame, list[MarginModel]]:
    """The table's complete rows, checked, and its margins."""
    table = as_table(data)
    specs = _by_column(margins, list(table.columns))
    table = prepare_table(table, uniform=[name for name in specs if specs[name] == "uniform"])
    return table, [bind(specs[name], table[name].to_numpy()) for name in table.columns]


def bind(spec: Any, values: np.ndarray) -> MarginModel:
    if spec not in _NONPARAMETRIC:
        raise ValueError(f"unknown margins {spec!r}; choose from {', '.join(_NONPARAMETRIC)}")
    return _NONPARAMETRIC[spec](values)


def _by_column(margins: Any, names: list[str]) -> dict[str, Any]:
    if not isinstance(margins, Mapping):
        return dict.fromkeys(names, margins)
    given = {str(name): spec for name, spec in margins.items()}
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"margins names {unknown[0]!r}, which is not among the columns {names}")
    return {name: given.get(name, "ranks") for name in names}
