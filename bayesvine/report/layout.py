"""Findings as captioned tables of text, for the terminal and the page alike."""

from collections.abc import Callable, Mapping
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.analysis.checks import regions
from bayesvine.report import model_error, tails
from bayesvine.report.findings import CORNER_LABELS, LEVEL, Findings

_MOST_MISSES = 10


def tables(findings: Findings, most_edges: int) -> dict[str, tuple[str, pd.DataFrame]]:
    """Return each table with its caption. Past `most_edges`, only the first tree is listed."""
    numbers = findings.tables
    edges = findings.shown
    scope = ""
    if len(edges) > most_edges:
        edges = edges[edges["tree"] == 1]
        scope = " (first tree)"
    day = f" {findings.contents.row_of_edges}".rstrip()
    headings = {
        "p_ljung_box": "autocorrelation",
        "p_ljung_box_squares": findings.clustering,
        "p_uniform": "distribution",
    }
    checks = numbers["margins"][list(headings)].map(_p_value).rename(columns=headings)
    figures = _intervals if findings.has_intervals else _estimates
    if findings.has_intervals:
        likeliest = findings.families.loc[edges.index].apply(_likeliest, axis=1)
        families = f"Family probabilities{scope}", likeliest.to_frame("likeliest")
        what = "means and 95% credible intervals"
    else:
        families = f"Selected families{scope}", edges[["family"]]
        what = "point estimates"
    measures = {"tau": figures(edges, "tau_")}
    for corner in findings.corners:
        measures[f"{CORNER_LABELS[corner]} tail"] = _limits(edges, f"lambda_{corner}_", figures)
    laid_out = {
        "families": families,
        "dependence": (
            f"Dependence{day}{scope}: {what}. The tails are limits under the model, which no "
            "sample measures",
            pd.DataFrame(measures),
        ),
        "extremes": _extremes(findings, figures, most_edges),
        "margins": (
            "Margins, with p-values of their checks (a small one shows a misfit; the first two "
            "apply only to rows in time order)",
            numbers["margins"][["margin", "treatment"]].join(checks),
        ),
    }
    if "regions" in numbers and len(misses := regions.missed(numbers["regions"])):
        laid_out["misses"] = _misses(misses)
    if len(numbers.get("parameters", ())):
        parameters = numbers["parameters"].map(lambda x: "-" if pd.isna(x) else f"{x:#.4g}")
        names = pd.Index([f"{name} of {edge}" for edge, name in parameters.index], name="parameter")
        laid_out["parameters"] = "Parameters", parameters.set_axis(names)
    if "edge_prob" in edges:
        first = findings.edges.query("tree == 1 and edge_prob >= 0.005")["edge_prob"]
        laid_out["structure"] = (
            "Edges of the first tree. The other tables are for the likeliest structure's edges",
            first.sort_values(ascending=False).map("{:.2f}".format).to_frame("probability"),
        )
    if "tau_slopes" in numbers:
        slopes = numbers["tau_slopes"]
        columns = {
            "slope": _intervals(slopes, style="z#.3g"),
            "per sd or level": slopes["per_sd"].map("{:z.3f}".format),
            "P(slope > 0)": slopes["prob_positive"].map("{:.2f}".format),
        }
        names = pd.Index([f"{edge} on {name}" for edge, name in slopes.index], name="edge")
        laid_out["slopes"] = (
            f"Slopes of arctanh(tau), for one unit of the covariate: {what}",
            pd.DataFrame(columns).set_axis(names),
        )
    if "tau_by_regime" in numbers:
        by_regime = _intervals(numbers["tau_by_regime"]).unstack(sort=False).rename_axis("edge")
        laid_out["regimes"] = "Kendall's tau in each regime", by_regime
    if "quantiles" in numbers:
        by_variable = numbers["quantiles"].groupby(level="variable", sort=False, group_keys=False)
        texts = by_variable.apply(lambda rows: figures(rows, style=amount_style(rows["mean"], 3)))
        quantiles = pd.DataFrame(
            np.reshape(texts, (by_variable.ngroups, -1)),
            numbers["quantiles"].index.unique("variable"),
            [f"{level:.0%}" for level in numbers["quantiles"].index.unique("probability")],
        )
        caveat = ". They are the margins' own, and not corrected for model error"
        caveat *= findings.contents.wants_correction
        contents = findings.contents
        when = f" for {contents.coming_rows()}" * contents.depends_on_past
        laid_out["quantiles"] = f"Quantiles of each variable{when}: {what}{caveat}", quantiles
    if "risk" in numbers:
        risk = numbers["risk"].set_axis(
            pd.Index([f"{LEVEL:.0%} VaR", f"{LEVEL:.0%} ES"], name="measure")
        )
        laid_out["risk"] = (
            f"Loss of the equally weighted portfolio for {findings.next_period}, "
            f"{findings.risk_units}{_correction(risk, findings.risk['value_at_risk'].attrs)}",
            _with_moves(figures(risk, style=amount_style(risk["mean"], 4)).to_frame("loss"), risk),
        )
        counts = numbers["calibration"].rename(index="{:.0%}".format)
        laid_out["calibration"] = (
            "That portfolio's one-day VaR on the fitted rows (a small p-value shows a misfit)",
            pd.DataFrame(
                {
                    "violations": counts["violations"],
                    "expected": counts["expected"].map("{:.1f}".format),
                    "p, Kupiec": counts["p_kupiec"].map(_p_value),
                    "p, Christoffersen": counts["p_christoffersen"].map(_p_value),
                }
            ),
        )
        weights = numbers["weights"]
        assert findings.weights is not None
        laid_out["weights"] = (
            f"Minimum-variance weights, long only{_correction(weights, findings.weights.attrs)}",
            _with_moves(figures(weights).to_frame("weight"), weights),
        )
    return laid_out


def _limits(edges: pd.DataFrame, prefix: str, figures: Callable[..., pd.Series]) -> pd.Series:
    each = zip(
        figures(edges, prefix), edges[f"{prefix}mean"], edges[f"{prefix}eti95_ub"], strict=True
    )
    return pd.Series([tails.limit_text(*cell, digits=2) for cell in each], edges.index)


def _extremes(
    findings: Findings, figures: Callable[..., pd.Series], most_pairs: int
) -> tuple[str, pd.DataFrame]:
    """Return the table of joint extremes. Past `most_pairs`, it lists the first of them."""
    shown = tails.telling(findings.extremes)[:most_pairs]
    rows = findings.tables["joint_extremes"].loc[[key for key, on in shown.stack().items() if on]]
    chances = zip(figures(rows, style="z.2f"), rows["eti95_ub"], strict=True)
    columns = {
        "corner": [tails.EXTREME_LABELS[corner] for _, corner in rows.index],
        "chance": [tails.chance_text(*chance, digits=2) for chance in chances],
        "sample": tails.count_text(rows),
        "if independent": rows["if_independent"].map("{:.2f}".format),
    }
    table = _with_moves(pd.DataFrame(columns, rows.index), rows).droplevel("corner")
    pairs = comb(len(findings.contents.variables), 2)
    scope = "every pair" if len(shown) == pairs else f"{len(shown)} of the {pairs:,} pairs"
    caption = f"Joint extremes of {scope}. {tails.meaning(findings.contents, findings.extremes)}"
    return caption.removesuffix(".") + _correction(rows, {}), table.rename_axis("pair")


def _misses(misses: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    worst = misses[:_MOST_MISSES]
    counts = {
        "rows in the data": worst["observed"],
        "rows in the model": _intervals(worst.rename(columns={"expected": "mean"}), style=",.1f"),
    }
    scope = f" (the worst {len(worst)} of {len(misses)} regions)" * (len(worst) < len(misses))
    return (
        f"Where the model misses the data{scope}, before any correction",
        pd.DataFrame(counts).set_axis(pd.Index(regions.places(worst), name="region")),
    )


def _with_moves(table: pd.DataFrame, figures: pd.DataFrame) -> pd.DataFrame:
    """Return the table with a column for the effect of the correction, if there was any."""
    if "moved_in_sds" not in figures:
        return table
    return table.assign(moved=figures["moved_in_sds"].map(model_error.moved))


def _correction(figures: pd.DataFrame, attrs: Mapping[Any, Any]) -> str:
    """Return the end of a caption, which explains the column "moved" or why there is none."""
    if "moved_in_sds" in figures:
        return f". Moved is {model_error.MOVED}"
    return f". {model_error.refusal(attrs)}".rstrip(". ")


def amount_style(amounts: pd.Series, digits: int) -> str:
    """Return a format with so many significant digits, but no exponent for large amounts."""
    return "z,.0f" if amounts.abs().max() >= 10 ** (digits - 1) else f"z#.{digits}g"


def _intervals(table: pd.DataFrame, prefix: str = "", style: str = "z.3f") -> pd.Series:
    """Return the means with their 95% intervals, as "0.512 [0.490, 0.533]"."""
    columns = table[[f"{prefix}{name}" for name in ("mean", "eti95_lb", "eti95_ub")]]
    return columns.apply(lambda row: "{:{s}} [{:{s}}, {:{s}}]".format(*row, s=style), axis=1)


def _estimates(table: pd.DataFrame, prefix: str = "", style: str = "z.3f") -> pd.Series:
    return table[f"{prefix}mean"].map(lambda value: format(value, style))


def _likeliest(probabilities: pd.Series) -> str:
    return ", ".join(
        f"{name} {p:.2f}" for name, p in probabilities.nlargest(3).items() if p >= 0.005
    )


def _p_value(p: float) -> str:
    return "-" if pd.isna(p) else "<0.001" if p < 0.001 else f"{p:.3f}"
