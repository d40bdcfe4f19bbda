"""`NotedTable`: a DataFrame that prints a note below itself."""

from __future__ import annotations

import html
import textwrap
from typing import ClassVar

import pandas as pd

_NOTE_WIDTH = 100


class NotedTable(pd.DataFrame):
    """A DataFrame that prints one of its `attrs` below it: by default, which day it is for."""

    _printed_attr: ClassVar[str] = "forecast"

    @property
    def _constructor(self) -> type[NotedTable]:
        return type(self)

    def __repr__(self) -> str:
        note = textwrap.wrap(self.attrs.get(self._printed_attr, ""), _NOTE_WIDTH)
        return "\n".join([repr(pd.DataFrame(self)), *note])

    def _repr_html_(self) -> str | None:
        table = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        note = self.attrs.get(self._printed_attr)
        return f"{table}<p>{html.escape(note)}</p>" if table and note else table
