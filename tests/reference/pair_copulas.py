"""Compute the log-densities and h-functions in pair_copulas.csv, without using bayesvine.

Each row's copula and point are read from the file, and its three values are written back. They come
from the formulas in families/textbook.py, which work to hundreds of digits:

    cd tests && python -m reference.pair_copulas
"""

from pathlib import Path

import mpmath as mp
import pandas as pd
from families.textbook import DIGITS, _exact
from scipy import special

FILE = Path(__file__).with_suffix(".csv")
VALUES = ["logpdf", "hfunc1", "hfunc2"]


def stored():
    """Return the table. Python's `float` reads the last digit, which pandas may round."""
    return pd.read_csv(
        FILE, converters={"params": str} | dict.fromkeys(["u1", "u2", *VALUES], float)
    )


@mp.workdps(DIGITS)
def values(row):
    """Return the `VALUES` of a row of the table. The rotations are pyvinecopulib's."""
    x, y = (mp.mpf(special.ndtri(u)) for u in (row.u1, row.u2))
    turned = {0: (x, y), 90: (y, -x), 180: (-x, -y), 270: (-y, x)}[row.rotation]
    params = [mp.mpf(float(text)) for text in row.params.split()]
    log_density, h1, h2 = _exact(row.family, *turned, *params)
    h = {0: (h1, h2), 90: (h2, 1 - h1), 180: (1 - h1, 1 - h2), 270: (1 - h2, h1)}[row.rotation]
    return [float(value) for value in (log_density, *h)]


if __name__ == "__main__":
    table = stored()
    table[VALUES] = [values(row) for row in table.itertuples()]
    table.to_csv(FILE, index=False)
