"""Where a copula misses its data: the sample's rows in each region of a pair, and the model's."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import stats

from bayesvine.analysis.checks.sample_tails import nominal_size, rows_in_tails
from bayesvine.analysis.intervals import quantiles_of_draws
from bayesvine.messages import counted
from bayesvine.results.contents import FitContents
from bayesvine.vines.edges import joined, parse_label

_PARTS = ("very low", "very high", "low", "high", "middle")
_REGIONS = [*product((0, 1), repeat=2), *product((2, 4, 3), repeat=2)]
_QUARTER = 0.25
_LEVEL = 0.05  # the chance that any region at all is called a miss, under a model that is right
# A region that is empty in nearly every simulated sample has no spread of its own. With this much
# variance added to its root, a stray row there is not a miss.
_RARE_VARIANCE = 0.1
_MOST_PRINTED = 10


def region_counts(
    contents: FitContents, observed: np.ndarray, samples: Sequence[np.ndarray], q: float
) -> pd.DataFrame:
    """Return the table `regions` of `goodness_of_fit`, from the data's and the samples' scores."""
    names = contents.variables
    d, n = observed.shape
    tails = (
        rows_in_tails(contents, observed, q),
        rows_in_tails(contents, observed, _QUARTER, nearest=True),
    )
    inside = np.vstack(tails).reshape(4, d, n)
    inside[3] &= ~inside[2]
    sizes = inside.sum(axis=2)
    pairs = np.array(list(combinations(range(d), 2)))
    first, second = np.moveaxis(pairs[:, None] + d * np.array(_REGIONS), 2, 0).reshape(2, -1)

    def counts(inside: np.ndarray) -> np.ndarray:
        parts = np.vstack([*inside, ~(inside[2] | inside[3])]).astype(np.float32)
        return (parts @ parts.T)[first, second].astype(float)

    def of_sample(scores: np.ndarray) -> np.ndarray:
        ranks = scores.argsort(axis=1).argsort(axis=1)
        return counts(np.array([ranks, n - 1 - ranks] * 2) < sizes[..., None])

    of_data, of_samples = counts(inside), np.array([of_sample(scores) for scores in samples])
    expected = of_samples.mean(axis=0)
    # A count's root is near normal, even if the count is small (Anscombe's transformation).
    roots = np.sqrt(of_samples + 3 / 8)
    sd = np.sqrt(roots.var(axis=0, ddof=1) + _RARE_VARIANCE / (1 + expected))
    distance = (np.sqrt(of_data + 3 / 8) - roots.mean(axis=0)) / sd
    low, high = quantiles_of_draws(of_samples, [0.025, 0.975])

    shares = np.r_[sizes.ravel(), n - sizes[2] - sizes[3]] / n
    for part, level in enumerate([q, q, _QUARTER, _QUARTER]):
        shares[part * d : (part + 1) * d][sizes[part] == nominal_size(level, n)] = level
    keys = [
        (joined([names[i], names[j]]), f"{_PARTS[a]}, {_PARTS[b]}")
        for i, j in pairs
        for a, b in _REGIONS
    ]
    columns = {"observed": of_data.astype(int), "expected": expected}
    columns |= {"eti95_lb": low, "eti95_ub": high, "distance": distance}
    columns |= {"first_share": shares[first], "second_share": shares[second]}
    table = pd.DataFrame(columns, pd.MultiIndex.from_tuples(keys, names=["variables", "region"]))
    table = table[(shares[first] > 0) & (shares[second] > 0)]  # ties can leave no middle
    bound = stats.t.isf(_LEVEL / (2 * len(table)), len(samples) - 1)
    return table.assign(missed=table["distance"].abs() > bound)


def no_regions() -> pd.DataFrame:
    """Return the table of a result that is made without counting any regions."""
    columns = {"distance": float, "first_share": float, "second_share": float, "missed": bool}
    return pd.DataFrame(columns=list(columns)).astype(columns)


def missed(regions: pd.DataFrame) -> pd.DataFrame:
    """Return the regions that the model clearly misses, with the worst first."""
    return regions[regions["missed"]].sort_values("distance", key=abs, ascending=False)


def places(regions: pd.DataFrame) -> list[str]:
    """Return each region in words, as "a in its lowest 5% and b in its middle 50%"."""
    words = {"low": "lowest", "high": "highest", "middle": "middle"}
    shares = regions[["first_share", "second_share"]].to_numpy()
    return [
        " and ".join(
            f"{name} in its {words[part.split()[-1]]} {100 * share:.2g}%"
            for name, part, share in zip(parse_label(pair)[0], key.split(", "), both, strict=True)
        )
        for (pair, key), both in zip(regions.index, shares, strict=True)
    ]


def sentences(regions: pd.DataFrame) -> list[str]:
    """Return a sentence for each region, with its observed and its expected count."""
    return [
        f"With {place}, the data have {counted(row.observed, 'row')} where the model expects "
        f"{row.expected:,.1f}."
        for place, row in zip(places(regions), regions.itertuples(), strict=True)
    ]


def verdict(regions: pd.DataFrame) -> str:
    """Return the lines of a printed result that say where the model misses the data."""
    if (misses := missed(regions)).empty:
        return f"The model clearly misses none of the pairs' {len(regions):,} regions."
    worst = f" The worst {_MOST_PRINTED} follow." * (len(misses) > _MOST_PRINTED)
    heading = f"The model clearly misses {len(misses):,} of the pairs' {len(regions):,} regions."
    return "\n  ".join([heading + worst, *sentences(misses[:_MOST_PRINTED])])
