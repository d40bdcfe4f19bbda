"""Reading and checking tables, and the bundled data sets."""

from . import datasets
from ._messages import DataError, DataWarning
from ._prepare import prepare_table
from ._read import read_table
from ._returns import log_returns
from ._table import as_table

__all__ = [
    "DataError",
    "DataWarning",
    "as_table",
    "datasets",
    "log_returns",
    "prepare_table",
    "read_table",
]
