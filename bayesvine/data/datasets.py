"""Two small sets of daily prices that ship with the package."""

from importlib import resources

import pandas as pd

__all__ = ["eu_stocks", "fx_rates"]


def eu_stocks() -> pd.DataFrame:
    """Daily closing prices of four European stock indices, 1991 to 1998.

    Returns
    -------
    pandas.DataFrame
        1,860 business days by ``DAX``, ``SMI``, ``CAC`` and ``FTSE``, in index points.
        The source gives no calendar dates, so the rows are numbered from 0.

    Notes
    -----
    This is ``EuStockMarkets`` from R's ``datasets`` package, which had the data from
    Erste Bank AG, Vienna. The copy was made from the Rdatasets collection.

    Examples
    --------
    >>> eu_stocks().shape
    (1860, 4)
    """
    return _bundled("eu_stocks.csv")


def fx_rates() -> pd.DataFrame:
    """Daily prices of five currencies in US dollars, January 1980 to May 1987.

    Returns
    -------
    pandas.DataFrame
        1,867 days, indexed by ``date``. The columns are the Deutsche Mark (``DEM``), pound
        sterling (``GBP``), Canadian dollar (``CAD``), yen (``JPY``) and Swiss franc (``CHF``).

    Notes
    -----
    These are the columns ``dm``, ``bp``, ``cd``, ``dy`` and ``sf`` of ``Garch`` in the R package
    Ecdat, which cites Marno Verbeek, *A Guide to Modern Econometrics* (Wiley, 2004),
    chapter 8. The copy was made from the Rdatasets collection.

    Examples
    --------
    >>> list(fx_rates().columns)
    ['DEM', 'GBP', 'CAD', 'JPY', 'CHF']
    """
    rates = _bundled("fx_rates.csv", index_col="date")
    return rates.set_axis(pd.DatetimeIndex(rates.index).as_unit("us"))


def _bundled(name: str, **options: object) -> pd.DataFrame:
    with (resources.files(__package__) / "bundled" / name).open("rb") as file:
        return pd.read_csv(file, **options)
