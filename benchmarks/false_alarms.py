"""How often the checks on a table give a false alarm, by warning about clean real data.

`python -m benchmarks.false_alarms [FILE ...]` also checks any files of your own. A file whose name
has "prices" in it is turned into returns first.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from skfolio.datasets import load_factors_dataset, load_sp500_dataset

import bayesvine as bv
from bayesvine.model.table_doubts import doubts_about

WINDOW, STEP = 500, 125


def windows(prices: pd.DataFrame) -> Iterator[pd.DataFrame]:
    returns = bv.log_returns(prices)
    for start in range(0, len(returns) - WINDOW + 1, STEP):
        yield returns.iloc[start : start + WINDOW]


def of_file(path: Path) -> pd.DataFrame:
    try:
        table = bv.read_table(path)
    except bv.DataError:  # a table of events repeats its dates, so read it without an index
        table = bv.read_table(path, columns=list(pd.read_csv(path, nrows=0).columns))
    return bv.log_returns(table) if "prices" in path.name else table


def main() -> None:
    warnings.simplefilter("ignore", bv.DataWarning)
    bundled = [bv.datasets.eu_stocks(), bv.datasets.fx_rates()]
    groups = {
        "the bundled sets, whole": list(map(bv.log_returns, bundled)),
        "the bundled sets, in windows": [
            window for prices in bundled for window in windows(prices)
        ],
        "20 stocks, in windows": list(windows(load_sp500_dataset())),
        "5 factor funds, in windows": list(windows(load_factors_dataset())),
    }
    groups |= {Path(name).name: [of_file(Path(name))] for name in sys.argv[1:]}
    for name, tables in groups.items():
        found = [doubts_about(table) for table in tables]
        columns = sum(table.shape[1] for table in tables)
        print(
            f"{name}: {sum(map(len, found))} warnings, in {sum(map(bool, found))} of {len(tables)} "
            f"tables with {columns} columns in all"
        )
        for start, count in Counter(message[:150] for each in found for message in each).items():
            print(f"  {count} x {start}")


if __name__ == "__main__":
    main()
