"""The commands that read a table, fit it, and report on the fit."""

import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesvine as bv
from bayesvine.cli.arguments import (
    Clusters,
    Cores,
    Covariates,
    Dynamics,
    Families,
    Feedback,
    Force,
    Json,
    Margins,
    Method,
    ModelError,
    Portfolio,
    RowWeights,
    SavedFit,
    Seed,
    Serial,
    Structure,
    Truncation,
    Units,
    Value,
    entries_of,
    fit_file,
    number_in,
    on_a_table,
)


def demo(
    seed: Seed = 1,
    out: Annotated[Path | None, typer.Option(help="By default, a new temporary folder.")] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Fit four European stock indices, print the results, and write a report."""
    returns = 100 * bv.log_returns(bv.datasets.eu_stocks())
    returns.attrs = {"source": "datasets.eu_stocks(); took log returns, in percent"}
    out = out or Path(tempfile.mkdtemp(prefix="bayesvine-demo-"))
    options = {"margins": "market_garch", "dynamics": "score", "seed": seed}
    _fit_and_report(returns, out, force, json, {}, **options)


@on_a_table
def show(table: Any, json: Json = False) -> None:
    """Print a table as it was understood, and what a fit would warn of."""
    from bayesvine.model.table_doubts import doubts_about
    from bayesvine.report import terminal

    span = table.index[[0, -1]].astype(str) if len(table) and table.index.dtype.kind == "M" else []
    content = {"rows": len(table), "dates": list(span), "notes": table.attrs["notes"]}
    content["warnings"] = doubts = doubts_about(table)
    content["columns"] = terminal.described(table)
    print(terminal.as_json(content) if json else "\n\n".join(terminal.inspection(table, doubts)))


@on_a_table
def fit(
    table: Any,
    margins: Margins = "ranks",
    structure: Structure = "rvine",
    families: Families = None,
    truncation: Truncation = None,
    dynamics: Dynamics = None,
    covariates: Covariates = None,
    feedback: Feedback = None,
    model_error: ModelError = None,
    law: Annotated[
        list[str] | None,
        typer.Option(help="One column's Law, as loss=lomax,right_censored=flag,covariate=age."),
    ] = None,
    missing: Annotated[str, typer.Option(help="drop or impute, for incomplete rows.")] = "drop",
    row_weights: RowWeights = None,
    clusters: Clusters = None,
    serial: Serial = None,
    method: Method = "joint",
    draws: Annotated[
        int | None, typer.Option(help="For each chain; by default, until they converge.")
    ] = None,
    tune: Annotated[int | None, typer.Option(help="Warm-up iterations for each chain.")] = None,
    target_accept: Annotated[float, typer.Option(help="Raise it if draws diverge.")] = 0.8,
    cores: Cores = None,
    seed: Seed = None,
    out: Annotated[Path | None, typer.Option(help="A folder for the fit and its report.")] = None,
    force: Force = False,
    json: Json = False,
    portfolio: Portfolio = None,
    units: Units = None,
    value: Value = None,
) -> None:
    """Fit a table, and print the results."""
    options = _model(margins, families, truncation) | {"structure": structure, "method": method}
    options |= {"dynamics": _dynamics(dynamics, covariates), "feedback": feedback}
    options |= {"missing": missing, "model_error": model_error}
    options |= {"row_weights": row_weights, "clusters": clusters, "serial": serial}
    variables = [
        name for name in _variables(table, covariates) if name not in (row_weights, clusters)
    ]
    options |= {"margins": _with_laws(variables, margins, law)} if law else {}
    options |= {"draws": draws, "tune": tune, "target_accept": target_accept}
    risk = _risk(portfolio, units, value)
    _fit_and_report(table, out, force, json, risk, cores=cores, seed=seed, **options)


def report(
    fit: SavedFit,
    out: Annotated[
        Path | None, typer.Option(help="A folder or an HTML file; by default, beside the fit.")
    ] = None,
    force: Force = False,
    json: Json = False,
    portfolio: Portfolio = None,
    units: Units = None,
    value: Value = None,
) -> None:
    """Make the HTML report of a saved fit."""
    from bayesvine.report import files, page
    from bayesvine.report.findings import Findings

    fit = fit_file(fit)
    post = bv.load(fit)
    out = out or fit.parent
    path = out if out.suffix.lower() in (".html", ".htm") else out / files.PAGE
    files.claim(path.parent, force, [path.name])
    findings = Findings.of(post, portfolio, units, value)
    files.write_page(page.render(findings), path)
    print(_findings_json(findings, path) if json else f"Report: {path.absolute()}")


@on_a_table
def update(
    table: Any,
    fit: SavedFit,
    out: Annotated[Path | None, typer.Option(help="A folder for the fit and its report.")] = None,
    force: Force = False,
    json: Json = False,
    portfolio: Portfolio = None,
    units: Units = None,
    value: Value = None,
) -> None:
    """Update a saved fit with a table's new rows, and print the results for the next day."""
    from bayesvine.report import files

    if out:
        files.claim(out, force, files.FINDINGS)
    post = bv.load(fit_file(fit))
    if table.index.dtype.kind == post.contents.rows_seen.dtype.kind == "M":
        table = table[table.index.tz_localize(None) > post.contents.rows_seen.max()]
        if table.empty:
            raise ValueError(
                f"the table has no row after the fit's last, {post.contents.rows_seen.max()}"
            )
    _report(bv.update(post, table), out, json, _risk(portfolio, units, value))


@on_a_table
def backtest(
    table: Any,
    weights: Annotated[str | None, typer.Option(help="As A=0.6,B=0.4; equal by default.")] = None,
    window: Annotated[int, typer.Option(help="The days that each fit sees.")] = 900,
    refit_every: Annotated[int, typer.Option(help="Days between fits.")] = 50,
    levels: Annotated[str, typer.Option(help="Separated by commas.")] = "0.95,0.99",
    margins: Margins = "garch",
    structure: Structure = "rvine",
    families: Families = None,
    truncation: Truncation = None,
    dynamics: Dynamics = None,
    covariates: Covariates = None,
    feedback: Feedback = None,
    model_error: ModelError = None,
    method: Method = "sequential",
    cores: Cores = None,
    seed: Annotated[int, typer.Option(help="A stopped run resumes if given the same seed.")] = 0,
    out: Annotated[Path | None, typer.Option(help="A folder for the tables.")] = None,
    force: Force = False,
    json: Json = False,
    units: Units = None,
    value: Value = None,
) -> None:
    """Test rolling one-day VaR and ES of a portfolio, beside simpler models."""
    from bayesvine.report import files, terminal

    if out:
        files.claim(out, force, files.BACKTEST)
    holdings = [entry.rpartition("=") for entry in entries_of(weights) or ()]
    by_name = {name: number_in(value, "--weights") for name, _, value in holdings}
    assets = len(_variables(table, covariates))
    result = bv.backtest(
        table,
        by_name or [1 / assets] * assets,
        window=window,
        refit_every=refit_every,
        levels=[number_in(level, "--levels") for level in levels.split(",")],
        structure=structure,
        dynamics=_dynamics(dynamics, covariates),
        feedback=feedback,
        model_error=model_error,
        method=method,
        cores=cores,
        seed=seed,
        units=units,
        value=value,
        **_model(margins, families, truncation),
    )
    if out:
        files.write_backtest(result, out)
    content = {"days": len(result.losses), "table": result.table, "notes": result.approximations}
    content["warnings"] = result.warnings
    print(terminal.as_json(content) if json else repr(result) + f"\n\nSaved in {out}" * bool(out))


def _model(margins: str, families: str | None, truncation: str | None) -> dict[str, Any]:
    trees = int(truncation) if truncation and truncation.isdecimal() else truncation
    chosen = {"families": entries_of(families)} if families else {}
    return {"margins": margins, "truncation": trees} | chosen


def _risk(portfolio: bool | None, units: str | None, value: float | None) -> dict[str, Any]:
    from bayesvine.risk.units import Units

    Units.of([], units, value)  # a mistake must show before the fit, not after it
    return {"portfolio": portfolio, "units": units, "value": value}


def _with_laws(columns: list[str], margins: str, entries: list[str]) -> dict[str, Any]:
    """Return each variable's margin: its `--law` if it has one, and otherwise `--margins`."""
    laws = {}
    read = set()
    for entry in entries:
        first, *rest = entries_of(entry) or [""]
        column, _, name = first.rpartition("=")
        options: dict[str, Any] = {"covariates": []}
        for key, _, value in (part.partition("=") for part in rest):
            if key == "covariate":
                options["covariates"].append(value)
            elif key in ("exposure", "right_censored", "left_censored") and value:
                options[key] = value
            elif (key, value) == ("zero_inflated", ""):
                options[key] = True
            else:
                raise ValueError(
                    f"--law has {key!r}; after column=law it takes zero_inflated, and covariate, "
                    "exposure, right_censored or left_censored, each with =column"
                )
            read.add(value)
        if not column:
            raise ValueError(f"--law starts with column=law, as in loss=lomax, not with {first!r}")
        laws[column] = bv.Law(name, **options)
    return {column: margins for column in columns if column not in read} | laws


def _dynamics(kind: str | None, covariates: str | None) -> Any:
    if (kind == "regression") != bool(covariates):
        raise ValueError("--dynamics regression and --covariates go together; give both or neither")
    return (
        bv.Dynamics("regression", covariates=entries_of(covariates) or ()) if covariates else kind
    )


def _variables(table: Any, covariates: str | None) -> list[str]:
    return [name for name in table.columns if name not in (entries_of(covariates) or ())]


def _fit_and_report(
    table: Any, out: Path | None, force: bool, json: bool, risk: dict[str, Any], **options: Any
) -> None:
    from bayesvine.report import files

    if out:
        files.claim(out, force, files.FINDINGS)
    post = bv.fit(table, **options)
    post = replace(post, _settings={**post.contents.settings, "source": table.attrs["source"]})
    _report(post, out, json, risk)


def _report(post: Any, out: Path | None, json: bool, risk: dict[str, Any]) -> None:
    from bayesvine.report import files, page, terminal
    from bayesvine.report.findings import Findings
    from bayesvine.report.paper.excerpts import Excerpts

    if out:  # the fit is saved first, so that a failure in the report cannot lose it
        out.mkdir(parents=True, exist_ok=True)
        post.save(out / files.FIT)
    findings = Findings.of(post, **risk)
    path = out and out / files.PAGE
    try:
        if not json:
            print("\n\n".join(terminal.paragraphs(findings)), flush=True)
    finally:  # the files are wanted even if the output fails, as it does in a pipe to `head`
        if path:
            files.write_tables(findings, path.parent)
            files.write_excerpts(Excerpts.of(findings), path.parent)
            files.write_page(page.render(findings), path)
    if json:
        print(_findings_json(findings, path))
    elif path:
        print(f"\nSaved in {out}\nReport: {path.absolute()}")


def _findings_json(findings: Any, path: Path | None) -> str:
    from bayesvine.report import page, sentences, terminal

    content = {
        "findings": sentences.sentences(findings),
        "warnings": findings.warnings,
        "misfit": findings.misfit or None,
        "as_of": findings.post.as_of,
        "diagnosis": {"ok": findings.diagnosis.ok} | asdict(findings.diagnosis),
        **findings.tables,
        "methods": bv.methods_text(findings.post),
        "provenance": page.provenance(findings.post),
        "report": path and path.absolute(),
    }
    return terminal.as_json(content)
