"""Reading and checking tables, and the bundled data sets."""

from bayesvine.data import datasets
from bayesvine.data.markets.returns import log_returns
from bayesvine.data.preparation import prepare_table
from bayesvine.data.reading.read import read_table
from bayesvine.data.table import as_table
from bayesvine.messages import DataError, DataWarning

__all__ = [
    "DataError",
    "DataWarning",
    "as_table",
    "datasets",
    "log_returns",
    "prepare_table",
    "read_table",
]
