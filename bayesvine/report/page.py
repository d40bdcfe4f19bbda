"""The report: one HTML page that needs no other file, no script and no network."""

import base64
import hashlib
import io
import json
import os
import re
import warnings
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape
from matplotlib import pyplot as plt

from bayesvine.messages import counted
from bayesvine.report import layout
from bayesvine.report.files import write_page
from bayesvine.report.findings import MOST_EDGES, Findings
from bayesvine.report.paper.excerpts import Excerpts
from bayesvine.report.plots import (
    checks,
    curves,
    densities,
    edges,
    margins,
    pairs,
    paths,
    portfolios,
    risks,
    trees,
)
from bayesvine.report.sentences import sentences
from bayesvine.results.fitted import Fitted
from bayesvine.vines.edges import parse_label


def write_report(
    post: Fitted,
    path: str | os.PathLike,
    *,
    portfolio: bool | None = None,
    units: str | None = None,
    value: float | None = None,
) -> Path:
    """Write a fit's findings, diagnosis, tables and plots as one self-contained HTML page.

    The page also has the paragraph of `methods_text`, and the tables of `interval_table` in LaTeX
    and Markdown. It needs no other file, no script and no network.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit of a table, and not of one series. An estimate's page shows its parameters, and no
        intervals.
    path : str or path
        Where to write the page. An existing file is replaced.
    portfolio : bool, optional
        Whether to show a portfolio's VaR and weights, or else each variable's quantiles. By
        default, the former if the columns look like returns.
    units : {"fraction", "percent"}, optional
        The units of the returns, as in `value_at_risk`.
    value : float, optional
        The portfolio's worth. If it is given, the risk is shown in money.

    Returns
    -------
    Path
        The path of the page.

    Examples
    --------
    >>> import tempfile
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.fx_rates())[["DEM", "GBP"]].iloc[-200:]
    >>> post = bv.fit(returns, method="sequential", draws=10, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = bv.write_report(post, f"{folder}/report.html", portfolio=False)
    ...     "The strongest link is between DEM and GBP" in page.read_text("utf-8")
    True
    """
    path = Path(path).expanduser()
    write_page(render(Findings.of(post, portfolio, units, value)), path)
    return path


def render(findings: Findings) -> str:
    """Return the page as HTML."""
    post = findings.post
    strongest = findings.strongest
    pair = parse_label(strongest)[0]
    plots = {
        "tau": _picture(edges.plot_tau, post),
        "tails": _picture(edges.plot_tail_dependence, post),
        "contours": _picture(densities.plot_contours, post, strongest),
        "copula": _picture(pairs.plot_copula_fit, post, pair),
        "concentration": _picture(pairs.plot_tail_concentration, post, pair),
        "margins": _picture(margins.plot_margins, post),
    }
    if findings.checks:
        plots["checks"] = _picture(checks.plot_goodness_of_fit, findings.checks)
    if post.structure.edges:
        plots["vine"] = _picture(trees.plot_vine, post)
    if post.structure.edges and findings.has_intervals:
        plots["families"] = _picture(edges.plot_family_probabilities, post)
    if "edge_probabilities" in findings.tables:
        plots["structure"] = _picture(trees.plot_edge_probabilities, post)
    if post.contents.dependence.slopes:
        plots["curves"] = _picture(curves.plot_dependence_curves, post)
    elif post.contents.dependence.paths:
        plots["path"] = _picture(paths.plot_dependence_path, post)
    if "regime" in post.contents.draws.dims:
        plots["regimes"] = _picture(paths.plot_regime_probabilities, post)
    if findings.weights is not None and findings.has_intervals:
        plots["var"] = _picture(risks.plot_value_at_risk, findings.risk["value_at_risk"])
        plots["weights"] = _picture(portfolios.plot_weights, findings.weights)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["with_code"] = _with_code
    environment.filters["with_breaks"] = _with_breaks
    template = resources.files("bayesvine.report").joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        facts=post.contents.facts[:2],
        sentences=sentences(findings),
        diagnosis=findings.diagnosis,
        warnings=findings.warnings,
        misfit=findings.misfit,
        has_intervals=findings.has_intervals,
        tables=layout.tables(findings, MOST_EDGES),
        plots=plots,
        excerpts=Excerpts.of(findings),
        provenance=provenance(post),
    )


def provenance(post: Fitted) -> dict[str, str]:
    """Return what is needed to get the same draws again, as labelled lines of text."""
    contents = post.contents
    settings = contents.settings
    data = contents.groups["observed_data"]["data"]
    rows = data.get_index("row")
    chains, draws = contents.shape
    span = (
        f", from {rows.min():%Y-%m-%d} to {rows.max():%Y-%m-%d}"
        if isinstance(rows, pd.DatetimeIndex)
        else ""
    )
    sampling = f"{counted(chains, 'chain')} of {draws:,} draws; {settings['tune']} warm-up steps"
    sampling = "a point estimate" if contents.origin == "estimate" else sampling
    return {
        "Source": settings.get("source", "a table in Python"),
        "Data": f"{counted(len(rows), 'row')} of {counted(data.shape[1], 'column')}{span}",
        "Columns": _text(post.structure.names),
        "SHA-256 of the values": hashlib.sha256(data.values.astype("<f8").tobytes()).hexdigest(),
        "Options": _text(settings.get("options", {})),
        "Priors": _text(settings["priors"]) if settings["priors"] else "the defaults",
        "Sampling": f"{post.method}; {sampling}",
        "Seed": str(settings["seed"]),
        "Versions": ", ".join(f"{name} {number}" for name, number in settings["versions"].items()),
    }


def _with_code(message: str) -> Markup:
    """Return a message as HTML, in which an argument's name in backticks is set as code."""
    return Markup(re.sub(r"(?<= )`([a-z_]+)`", r"<code>\1</code>", escape(message)))


def _with_breaks(label: Any) -> Markup:
    """Return a label as HTML, which wraps at an edge's bar rather than in the middle of a name."""
    return Markup("|<wbr>").join(str(label).split("|"))


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _picture(plot: Callable[..., Any], *arguments: Any) -> str:
    """Draw a plot, and return it as the address of an embedded SVG image.

    No script can run inside an image. Its text is left to the browser's fonts, so that names in any
    alphabet show.
    """
    buffer = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "bayesvine"}
    with plt.ioff(), plt.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = np.ravel(plot(*arguments))[0].figure
        try:
            figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
        finally:
            plt.close(figure)
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
