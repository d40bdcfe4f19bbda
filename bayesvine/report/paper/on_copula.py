"""The sentences of the methods paragraph about the copula."""

from collections.abc import Iterator

from bayesvine.report.paper.citations import Citations
from bayesvine.results.contents import FitContents


def sentences(contents: FitContents, cite: Citations) -> Iterator[str]:
    yield from contents.description.methods(cite)
    if "outlier_share" in contents.draws:
        yield (
            "An unknown share of the rows could be outliers, drawn from the independence copula; "
            "the reported dependence is that of the other rows."
        )
