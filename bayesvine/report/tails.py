"""Tails as tables, plots and the report show them: the model's limits, and the joint extremes."""

from collections.abc import Iterable
from itertools import combinations

import pandas as pd
import xarray as xr

from bayesvine.analysis.joint_extremes import joint_extremes
from bayesvine.families.rotation import CORNERS
from bayesvine.report import model_error
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted
from bayesvine.vines.edges import joined, parse_label

UNKNOWN = "n/a"
NO_TAIL = "none in the model"
ALMOST_NO_TAIL = "almost none in the model"
EXTREME_LABELS = dict(
    zip(CORNERS, ["both low", "both high", "low with high", "high with low"], strict=True)
)
_MOST_PAIRS = 120  # those of 16 variables; more would take longer than the rest of a report


def limit_text(figures: str, mean: float, high: float, digits: int) -> str:
    """Return a tail coefficient's figures, or words if they would show as a measured 0."""
    if pd.isna(mean):  # a user's family need not define its tails
        return UNKNOWN
    if mean == high == 0:
        return NO_TAIL
    return ALMOST_NO_TAIL if round(high, digits) == 0 else figures


def chance_text(figures: str, high: float, digits: int) -> str:
    """Return a chance's figures, or a bound if they would all show as 0."""
    return f"under {10**-digits:.{digits}f}" if round(high, digits) == 0 else figures


def count_text(rows: pd.DataFrame) -> pd.Series:
    """Return the sample's counts in a summary of joint extremes, as "11 of 25"."""
    return rows["rows_in_both"].astype(str) + " of " + rows["rows_in_tail"].astype(str)


def extremes_of(post: Fitted) -> xr.DataArray | None:
    """Return the joint extremes to show, which are computed once for a fit. One series has none.

    A pair's variables are in the order of its edge, if it has one. Of very many pairs, only those
    of the first tree are taken.
    """
    contents = post.contents
    if not contents.abilities.joins_columns:
        return None
    if "joint extremes" not in contents.memo:
        pairs = list(combinations(contents.variables, 2))
        edges = list(contents.dependence.shown_edges)
        if len(pairs) > _MOST_PAIRS:
            edges = [edge for edge in edges if edge.tree == 1][:_MOST_PAIRS]
            pairs = [] if edges else pairs[:_MOST_PAIRS]
        once: dict[frozenset, tuple] = {}
        for pair in [*(tuple(parse_label(edge)[0]) for edge in edges), *pairs]:
            once.setdefault(frozenset(pair), pair)
        contents.memo["joint extremes"] = joint_extremes(post, pairs=list(once.values()))
    return contents.memo["joint extremes"]


def pairs_of(edges: Iterable[str]) -> list[str]:
    """Return the label of each edge's own two variables."""
    return [joined(parse_label(edge)[0]) for edge in edges]


def telling(extremes: xr.DataArray) -> pd.DataFrame:
    """Return which corners of each pair are worth showing, as a table of pairs by corners.

    They are both tails, and the two opposite corners if the pair is more often in those.
    """
    lift = (extremes.mean(("chain", "draw")) / extremes["if_independent"]).to_pandas()
    assert isinstance(lift, pd.DataFrame)
    is_negative = lift[list(CORNERS[2:])].sum(axis=1) > lift[list(CORNERS[:2])].sum(axis=1)
    return pd.DataFrame({corner: is_negative | (corner in CORNERS[:2]) for corner in CORNERS})


def meaning(contents: FitContents, extremes: xr.DataArray) -> str:
    """Return sentences that say what a joint extreme is, and whether its chance is corrected."""
    q = extremes.attrs["q"]
    words = [
        f"A joint extreme's chance is that of one variable being in its {100 * q:g}% tail, given "
        "that the other is in its own; the count is the sample's."
    ]
    if (extremes["if_independent"] != q).any():
        words.append("A tail takes in the whole of a tie, and the narrower tail is the given one.")
    if any(each.traits.has_filter or each.traits.has_covariates for each in contents.margins):
        words.append("The tails are those of the margins' residuals.")
    if contents.abilities.is_ordered or contents.abilities.covariates:
        words.append("The chances average over the sample's rows.")
    if "moved_in_sds" not in extremes.coords:
        reason = model_error.why_not(contents)
        return " ".join([*words, f"The chances are not corrected for model error, since {reason}."])
    return " ".join([*words, "The chances are corrected for model error."])
