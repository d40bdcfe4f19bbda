"""The paragraph that describes a fit in a paper's methods section."""

from dataclasses import dataclass

from bayesvine.analysis.summaries import diagnose
from bayesvine.report.paper import on_copula, on_data, on_inference, on_priors
from bayesvine.report.paper.citations import Citations
from bayesvine.results.fitted import Fitted, checked_fit


@dataclass(frozen=True)
class Methods:
    """A fit's description: the paragraph, the works that it cites, and what is still in doubt."""

    paragraph: str
    references: list[str]
    doubts: list[str]

    @classmethod
    def of(cls, post: Fitted) -> "Methods":
        citations = Citations()
        topics = (on_data, on_copula, on_priors, on_inference)
        sentences = [text for topic in topics for text in topic.sentences(post.contents, citations)]
        doubts = [*diagnose(post).findings, *post.warnings]
        return cls(" ".join(sentences), citations.references(), doubts)

    def __str__(self) -> str:
        lists = {"References": self.references, "Warnings to resolve or report": self.doubts}
        parts = ["\n".join([heading, *lines]) for heading, lines in lists.items() if lines]
        return "\n\n".join([self.paragraph, *parts])


def methods_text(post: Fitted) -> str:
    """Describe a fit for the methods section of a paper, with references.

    The paragraph states the data, the margins, the copula, the priors, the sampler, its
    diagnostics, and every approximation. It is made from what the fit recorded, so it also
    describes a fit that was loaded from a file. It cannot know where the data came from, or which
    other models you tried: add those yourself.

    Parameters
    ----------
    post : Posterior or Estimate
        The result of `fit`, `estimate`, their versions for one series, or `from_pymc`.

    Returns
    -------
    str
        Plain text. The first line is the paragraph. After a blank line come the heading
        "References" and a line for each work cited. If the fit warned about its data or its
        chains, those warnings follow in the same way.

    See Also
    --------
    interval_table : The table of results that goes with it.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.fx_rates())[["DEM", "GBP"]].iloc[-200:]
    >>> post = bv.fit(returns, method="sequential", draws=50, seed=1)
    >>> print(bv.methods_text(post))  # doctest: +ELLIPSIS
    We analysed 200 observations of 2 variables (DEM and GBP), from 1986-08-06 to 1987-05-21. ...
    <BLANKLINE>
    References
    ...
    """
    return str(Methods.of(checked_fit(post)))
