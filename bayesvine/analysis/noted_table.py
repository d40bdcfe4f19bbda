"""`NotedTable`: a DataFrame that prints a note below itself."""

from __future__ import annotations

import html
import textwrap
from typing import ClassVar

import pandas as pd

PRINTED_ATTRS = ("forecast", "counted")
_NOTE_WIDTH = 100


class NotedTable(pd.DataFrame):
    """A DataFrame that prints some of its `attrs` below it: by default, what it is about."""

    _printed_attrs: ClassVar[tuple[str, ...]] = PRINTED_ATTRS

    @property
    def _constructor(self) -> type[NotedTable]:
        return type(self)

    @property
    def _note(self) -> str:
        return " ".join(self.attrs[name] for name in self._printed_attrs if name in self.attrs)

    def __repr__(self) -> str:
        note = textwrap.wrap(self._note, _NOTE_WIDTH)
        return "\n".join([repr(pd.DataFrame(self)), *note])

    def _repr_html_(self) -> str | None:
        table = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return f"{table}<p>{html.escape(self._note)}</p>" if table and self._note else table
