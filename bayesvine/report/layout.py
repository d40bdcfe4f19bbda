"""Findings as captioned tables of text, for the terminal and the page alike."""

import numpy as np
import pandas as pd

from bayesvine.report.findings import CORNER_LABELS, LEVEL, Findings

_CHECKS = {
    "p_ljung_box": "autocorrelation",
    "p_ljung_box_squares": "volatility clustering",
    "p_uniform": "distribution",
}


def tables(findings: Findings, most_edges: int) -> dict[str, tuple[str, pd.DataFrame]]:
    """Return each table with its caption. Past `most_edges`, only the first tree is listed."""
    numbers = findings.tables
    edges = findings.shown
    scope = ""
    if len(edges) > most_edges:
        edges = edges[edges["tree"] == 1]
        scope = " (first tree)"
    day = f" {findings.contents.description.occasion}".rstrip()
    checks = numbers["margins"][list(_CHECKS)].map(_p_value).rename(columns=_CHECKS)
    figures = _intervals if findings.has_intervals else _estimates
    if findings.has_intervals:
        likeliest = findings.families.loc[edges.index].apply(_likeliest, axis=1)
        families = f"Family probabilities{scope}", likeliest.to_frame("likeliest")
        what = "means and 95% credible intervals"
    else:
        families = f"Selected families{scope}", edges[["family"]]
        what = "point estimates"
    measures = {"tau": "tau_"}
    measures |= {
        f"{CORNER_LABELS[corner]} tail": f"lambda_{corner}_" for corner in findings.corners
    }
    laid_out = {
        "families": families,
        "dependence": (
            f"Dependence{day}{scope}: {what}",
            pd.DataFrame({name: figures(edges, prefix) for name, prefix in measures.items()}),
        ),
        "margins": (
            "Margins, with p-values of their checks (a small one shows a misfit; the first two "
            "apply only to rows in time order)",
            numbers["margins"][["margin", "treatment"]].join(checks),
        ),
    }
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
        laid_out["quantiles"] = f"Quantiles of each variable: {what}", quantiles
    if "risk" in numbers:
        risk = numbers["risk"].set_axis(
            pd.Index([f"{LEVEL:.0%} VaR", f"{LEVEL:.0%} ES"], name="measure")
        )
        laid_out["risk"] = (
            f"Loss of the equally weighted portfolio in {findings.next_period}, "
            f"{findings.risk_units}",
            figures(risk, style=amount_style(risk["mean"], 4)).to_frame("loss"),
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
        laid_out["weights"] = (
            "Minimum-variance weights, long only",
            figures(numbers["weights"]).to_frame("weight"),
        )
    return laid_out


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
