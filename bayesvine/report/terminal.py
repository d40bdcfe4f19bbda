"""Findings as plain text."""

from collections.abc import Iterator

import pandas as pd

from bayesvine.report.findings import LEVEL, Findings

_MOST_EDGES = 30


def intervals(table: pd.DataFrame, prefix: str = "", style: str = ".3f") -> pd.Series:
    """The mean with its 95% interval, as "0.512 [0.490, 0.533]"."""
    columns = table[[f"{prefix}{name}" for name in ("mean", "eti95_lb", "eti95_ub")]]
    return columns.apply(lambda row: "{:{s}} [{:{s}}, {:{s}}]".format(*row, s=style), axis=1)


def likeliest(families: pd.DataFrame, most: int = 3) -> pd.Series:
    def describe(row: pd.Series) -> str:
        return ", ".join(f"{name} {p:.2f}" for name, p in row.nlargest(most).items() if p >= 0.005)

    return families.apply(describe, axis=1)


def _p_value(p: float) -> str:
    return "-" if pd.isna(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _aligned(columns: dict[str, pd.Series], heading: str) -> str:
    table = pd.DataFrame(columns)
    rows = [[heading, *table.columns]]
    rows += [[_printable(str(name)), *cells] for name, *cells in table.itertuples()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)


def paragraphs(findings: Findings) -> Iterator[str]:
    tables, edges = findings.tables, findings.edges
    if len(edges) > _MOST_EDGES:
        edges = edges[edges["tree"] == 1]
    yield "\n".join(map(_printable, findings.post._facts()[:2]))
    yield repr(findings.diagnosis)
    margins = tables["margins"]
    checks = {"p_ljung_box": "residuals", "p_ljung_box_squares": "squares", "p_uniform": "uniform"}
    yield "Margins, with p-values of their checks (small is bad)\n" + _aligned(
        {"margin": margins["margin"], "treatment": margins["treatment"]}
        | {short: margins[name].map(_p_value) for name, short in checks.items()},
        "variable",
    )
    scope = "" if len(edges) == len(findings.edges) else " (first tree)"
    families = likeliest(findings.families.loc[edges.index])
    yield f"Family probabilities{scope}\n" + _aligned({"likeliest": families}, "edge")
    columns = {"tau": "tau_", "lower tail": "lambda_lower_", "upper tail": "lambda_upper_"}
    yield f"Dependence{scope}: means and 95% credible intervals\n" + _aligned(
        {name: intervals(edges, prefix) for name, prefix in columns.items()}, "edge"
    )
    if "risk" in tables:
        risk = tables["risk"].set_axis([f"{LEVEL:.0%} VaR", f"{LEVEL:.0%} ES"])
        yield "Next-day loss of the equally weighted portfolio, in the data's units\n" + _aligned(
            {"loss": intervals(risk, style="#.4g")}, "measure"
        )
        yield "Minimum-variance weights, long only\n" + _aligned(
            {"weight": intervals(tables["weights"])}, "variable"
        )
