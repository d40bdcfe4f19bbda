"""The parts of a report that are ready to go into a paper."""

from dataclasses import dataclass

from bayesvine.analysis.tail_limits import UNDER_THE_MODEL
from bayesvine.report import model_error, tails
from bayesvine.report.findings import LEVEL, MOST_EDGES, Findings
from bayesvine.report.paper import markup
from bayesvine.report.paper.intervals import interval_table
from bayesvine.report.paper.methods import Methods
from bayesvine.report.paper.typeset import IntervalTable


@dataclass(frozen=True)
class Excerpts:
    """The methods paragraph, and tables of intervals for the edges, the pairs and any portfolio."""

    methods: Methods
    tables: list[IntervalTable]

    @classmethod
    def of(cls, findings: Findings) -> "Excerpts":
        edges = interval_table(findings.post)
        if len(edges) > MOST_EDGES:
            edges = edges[(findings.shown["tree"] == 1).to_numpy()]
            edges.attrs["caption"] += " Only the first tree is listed."
        # Together, the edges' own figures and the joint extremes are too wide for a page.
        beside = edges.columns.intersection([x.capitalize() for x in tails.EXTREME_LABELS.values()])
        caption = edges.attrs["caption"].replace(edges.attrs["notes"], UNDER_THE_MODEL)
        edges = edges.drop(columns=beside)
        edges.attrs |= {"caption": caption, "notes": UNDER_THE_MODEL}
        tables = [edges, _extremes(findings)]
        if findings.weights is not None:
            tables.append(_portfolio(findings))
        return cls(Methods.of(findings.post), tables)

    @property
    def latex(self) -> str:
        return "\n".join(f"{table.to_latex(caption=True)}" for table in self.tables)

    @property
    def markdown(self) -> str:
        return "\n\n".join(
            f"{markup.markdown_text(table.attrs['caption'])}\n\n{table.to_markdown()}"
            for table in self.tables
        )


def _extremes(findings: Findings) -> IntervalTable:
    table = interval_table(findings.extremes, digits=2)
    caption = table.attrs["caption"].removesuffix(table.attrs["notes"])
    caption += tails.meaning(findings.contents, findings.extremes)
    caption += f" Moved is {model_error.MOVED}." * ("moved_in_sds" in findings.extremes.coords)
    table = table[tails.telling(findings.extremes).to_numpy().ravel()]
    table.insert(0, "Corner", table.index.get_level_values(1).map(tails.EXTREME_LABELS))
    table = table.droplevel(1)
    table.attrs["caption"] = f"Joint extremes. {caption}"
    return table


def _portfolio(findings: Findings) -> IntervalTable:
    assert findings.weights is not None
    results = {
        f"{LEVEL:.0%} value at risk": findings.risk["value_at_risk"],
        f"{LEVEL:.0%} expected shortfall": findings.risk["expected_shortfall"],
        "Weight": findings.weights,
    }
    table = interval_table(results)
    table.attrs["caption"] = (
        f"The equally weighted portfolio's loss for {findings.next_period}, {findings.risk_units}, "
        f"and the long-only weights of least variance. {table.attrs['caption']}"
    )
    return table
