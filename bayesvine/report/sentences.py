"""Findings in plain sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesvine.families.names import family_name
from bayesvine.families.rotation import CORNERS
from bayesvine.margins.checks import FAILED_CHECK, FAULTS
from bayesvine.messages import counted, listed
from bayesvine.report import model_error, tails
from bayesvine.report.findings import (
    LEVEL,
    Findings,
    hidden_tails,
    hidden_tails_note,
    notable_corners,
)
from bayesvine.report.layout import amount_style
from bayesvine.vines.edges import parse_label

_SURE = 0.95
_MISCALIBRATED = 0.005  # low, because it is compared with the least of four p-values


def sentences(findings: Findings) -> list[str]:
    return [
        *findings.contents.remarks,
        *_dependence(findings),
        *_joint_extremes(findings),
        *_slopes(findings),
        *_risk(findings),
        *_doubts(findings),
        *_checks(findings),
        model_error.of_fit(findings.contents, findings.extremes),
    ]


def _range(findings: Findings, row: pd.Series, prefix: str = "", style: str = "z.2f") -> str:
    mean, low, high = (format(row[prefix + key], style) for key in ("mean", "eti95_lb", "eti95_ub"))
    return f"{mean} (95% interval {low} to {high})" if findings.has_intervals else mean


def _dependence(findings: Findings) -> Iterator[str]:
    edges = findings.shown
    row = edges.loc[findings.strongest]
    family = f"Its family is {family_name(row['family'])}."
    surely = "in the selected families"
    if findings.has_intervals:
        family = (
            f"Its likeliest family is {family_name(row['family'])}, with probability "
            f"{row['family_prob']:.2f} among the candidates."
        )
        surely = f"with posterior probability over {_SURE}"
    yield (
        f"The strongest link is between {listed(parse_label(findings.strongest)[0])}, with a "
        f"Kendall's tau of {_range(findings, row, 'tau_')}. {family}"
    )
    if note := hidden_tails_note(findings.contents):
        yield note
    for corner in ("lower", "upper"):
        yield from _tail(findings, corner, surely)
    for corner in findings.corners[2:]:
        yield from _opposite_tail(findings, corner)
    later = findings.families.loc[edges.index[edges["tree"] > 1]]
    if len(later) and "independence" in later:
        dependent = (1 - later["independence"] > _SURE).sum()
        yield (
            f"Past the first tree, {dependent} of {counted(len(later), 'edge')} "
            f"{'is' if dependent == 1 else 'are'} dependent {surely}."
        )


def _showing(findings: Findings, first_side: str, second_side: str) -> pd.DataFrame:
    """Return the edges whose data can show these tails of their first and second variables."""
    hidden = hidden_tails(findings.contents)
    pairs = [parse_label(edge)[0] for edge in findings.shown.index]
    can_show = [a not in hidden[first_side] and b not in hidden[second_side] for a, b in pairs]
    return findings.shown[can_show]


def _opposite_tail(findings: Findings, corner: str) -> Iterator[str]:
    """Yield the greatest tail dependence in a corner where one variable is low and one is high."""
    edges = _showing(findings, *corner.split("_"))
    if corner not in notable_corners(edges):
        return
    top = edges[f"lambda_{corner}_mean"].idxmax()
    low, high = parse_label(top)[0][:: 1 if corner == "lower_upper" else -1]
    given = f", given {listed(parse_label(top)[1])}" * bool(parse_label(top)[1])
    come = "may come" if round(edges.loc[top, f"lambda_{corner}_eti95_lb"], 2) == 0 else "come"
    yield (
        f"Extreme low values of {low} {come} with extreme high values of {high}{given}, under the "
        f"model: that tail dependence is {_range(findings, edges.loc[top], f'lambda_{corner}_')}."
    )


def _tail(findings: Findings, corner: str, surely: str) -> Iterator[str]:
    """Yield what the first tree says of one tail, for the pairs whose data can show that tail."""
    tail = f"lambda_{corner}"
    words = "low" if corner == "lower" else "high"
    first = _showing(findings, corner, corner).query("tree == 1")
    if first.empty or first[f"{tail}_mean"].isna().any():
        return
    are_all_shown = len(first) == (findings.shown["tree"] == 1).sum()
    scope = "" if are_all_shown else " whose data can show it"
    draws = np.concatenate(findings.contents.draws[tail].sel(edge=first.index).values)
    chance = (draws > 0).sum(axis=0) / np.isfinite(draws).sum(axis=0).clip(1)
    if (sure := first[chance > _SURE]).empty:
        yield (
            f"Under the model, no first-tree pair{scope} clearly has {corner} tail dependence. "
            "That limit follows from the families, and is not a measurement."
        )
        return
    top = sure[f"{tail}_mean"].idxmax()
    yield (
        f"Extreme {words} values come together in {len(sure)} of the first tree's "
        f"{counted(len(first), 'pair')}{scope}, under the model: their {corner} tail dependence "
        f"is above 0 {surely}. It is greatest for {listed(parse_label(top)[0])}, at "
        f"{_range(findings, sure.loc[top], f'{tail}_')}."
    )


def _joint_extremes(findings: Findings) -> Iterator[str]:
    """Yield the pair that is most often in each tail together, beside independent variables."""
    table = findings.tables["joint_extremes"]
    is_telling = tails.telling(findings.extremes).any()
    level = f"{100 * findings.extremes.attrs['q']:g}%"
    for corners in (CORNERS[:1], CORNERS[1:2], CORNERS[2:]):
        rows = table[table.index.isin(corners, level="corner")]
        row = rows.iloc[[(rows["eti95_lb"] - rows["if_independent"]).argmax()]]
        pair, corner = row.index[0]
        stands_out = (row["eti95_lb"] > row["if_independent"]).item()
        if not is_telling[corner] or (corner in CORNERS[2:] and not stands_out):
            continue
        first, second = parse_label(pair)[0]
        yield (
            f"In the {level} tails, '{tails.EXTREME_LABELS[corner]}' stands out most for {first} "
            f"and {second}. When one is in its tail, the other is with a chance of "
            f"{_range(findings, row.iloc[0])}, against {row['if_independent'].item():.2f} if they "
            f"were independent. The sample has {tails.count_text(row).item()} such rows."
            if stands_out
            else f"In the {level} tails, no pair is clearly {tails.EXTREME_LABELS[corner]} more "
            "often than independent variables would be."
        )


def _checks(findings: Findings) -> Iterator[str]:
    if findings.checks is None:
        yield "The copula's fit was not checked here; `goodness_of_fit` does that."
    elif not findings.misfit:
        yield "Posterior predictive checks of the copula found no clear misfit."


def _slopes(findings: Findings) -> Iterator[str]:
    if (slopes := findings.tables.get("tau_slopes")) is None:
        return
    is_clear = (slopes["eti95_lb"] > 0) | (slopes["eti95_ub"] < 0)
    yield (
        f"The 95% interval excludes 0 for {is_clear.sum()} of {counted(len(slopes), 'slope')}. "
        "Where the true slope is 0, about one interval in twenty does so by chance."
    )
    if is_clear.any():
        edge, covariate = (slopes["mean"] / slopes["sd"])[is_clear].abs().idxmax()
        row = slopes.loc[edge].loc[covariate]
        yield (
            f"The clearest effect is that of {covariate} on the edge {edge}: arctanh(tau) "
            f"changes by {_range(findings, row, style='z#.3g')} for one unit."
        )
    against = slopes.index[slopes["conditioning"] & is_clear]
    if len(against):
        yield (
            "There is evidence against the simplifying assumption: "
            f"{listed([f'the tau of {edge} varies with {name}' for edge, name in against], 4)}."
        )
    elif slopes["conditioning"].any():
        yield (
            "No slope on a conditioning variable is clearly different from 0, which agrees with "
            "the simplifying assumption. That check detects only a monotone trend."
        )


def _risk(findings: Findings) -> Iterator[str]:
    if findings.weights is None:
        return
    risk = findings.tables["risk"]
    style = amount_style(risk["mean"], 3)
    var, shortfall = (_range(findings, row, style=style) for _, row in risk.iterrows())
    yield (
        f"If the columns are returns, the equally weighted portfolio's {LEVEL:.0%} value at "
        f"risk for {findings.next_period} is {var}, {findings.risk_units}. Its expected "
        f"shortfall is {shortfall}."
    )
    if findings.contents.columns.others:
        yield "These figures average over the sample's covariates."
    yield from _calibration(findings.tables["calibration"])
    weights = findings.tables["weights"]
    largest = weights["mean"].idxmax()
    share = _range(findings, weights.loc[largest])
    yield f"The long-only portfolio of least variance holds most in {largest}: {share}."


def _calibration(table: pd.DataFrame) -> Iterator[str]:
    p_values = table[["p_kupiec", "p_christoffersen"]].min(axis=1)
    failed = p_values.min() < _MISCALIBRATED
    level = p_values.idxmin() if failed else LEVEL
    yield (
        f"On the fitted rows, its {level:.0%} value at risk was broken "
        f"{counted(table.loc[level, 'violations'], 'time')}, where "
        f"{table.loc[level, 'expected']:.1f} are expected."
    )
    if failed:
        yield (
            f"Those violations are too many or too few, or they cluster (p < {_MISCALIBRATED}), "
            "so do not rely on the risk figures. For daily returns, the best set-up is "
            "margins='market_garch' with dynamics='score'."
        )


def _doubts(findings: Findings) -> Iterator[str]:
    margins = findings.tables["margins"]
    is_dated = isinstance(findings.contents.data.index, pd.DatetimeIndex)
    faults = FAULTS | {"p_ljung_box_squares": findings.clustering}
    if findings.contents.design.times is not None:  # the intervals already allow for the others
        faults = {"p_uniform": faults["p_uniform"]}
    for column, fault in faults.items():
        if len(failed := margins.index[margins[column] < FAILED_CHECK]):
            needs_order = column != "p_uniform" and not is_dated
            proviso = " This matters only if the rows are in time order." if needs_order else ""
            yield (
                f"A check finds {fault} in {listed(failed, 5)} (p < {FAILED_CHECK}) that the "
                "margins leave out, so intervals may be too narrow. Other margins may do better."
                + proviso
            )
