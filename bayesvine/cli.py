"""The command line. It imports the numerical libraries only once a command needs them."""

import csv
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesvine as bv

app = typer.Typer(
    help="Bayesian vine copulas: credible intervals for tail dependence, VaR and weights.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

File = Annotated[Path, typer.Argument(help="A CSV, TSV, Excel or Parquet table.")]
Prices = Annotated[bool, typer.Option("--prices", help="The columns are prices: take log returns.")]
Seed = Annotated[int | None, typer.Option(help="Makes the run reproducible.")]
Out = Annotated[Path | None, typer.Option(help="A folder for the saved fit and its tables.")]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier results in that folder.")]
Margins = Annotated[str, typer.Option(help="ranks, garch, auto, skewt, normal, pseudo or uniform.")]
Families = Annotated[str | None, typer.Option(help="Candidates, separated by commas.")]
Truncation = Annotated[str | None, typer.Option(help="A number of trees, or auto.")]
Method = Annotated[str, typer.Option(help="joint, or the approximate sequential.")]
Cores = Annotated[int | None, typer.Option(help="By default, all.")]
Columns = Annotated[str | None, typer.Option(help="Only these columns, separated by commas.")]
Sheet = Annotated[str | None, typer.Option(help="A workbook's sheet, by name.")]
HeaderRow = Annotated[int | None, typer.Option(help="The row of names, from 1; 0 for none.")]
Separator = Annotated[str | None, typer.Option(help="The character between cells.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark: . or ,")]
DateOrder = Annotated[str | None, typer.Option(help="dmy, mdy or ymd.")]
Encoding = Annotated[str | None, typer.Option(help="Such as utf-8 or cp1250.")]


@app.command()
def demo(seed: Seed = 1, out: Out = None, force: Force = False) -> None:
    """Fit four European stock indices (daily returns, in percent), and print the results."""
    returns = 100 * bv.log_returns(bv.datasets.eu_stocks())
    _fit_and_report(returns, out, force, margins="garch", seed=seed)


@app.command()
def fit(
    file: File,
    prices: Prices = False,
    margins: Margins = "ranks",
    structure: Annotated[str, typer.Option(help="rvine, cvine or dvine.")] = "rvine",
    families: Families = None,
    truncation: Truncation = None,
    method: Method = "joint",
    draws: Annotated[int | None, typer.Option(help="A chain; by default, until converged.")] = None,
    cores: Cores = None,
    seed: Seed = None,
    out: Out = None,
    force: Force = False,
    columns: Columns = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
    separator: Separator = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    encoding: Encoding = None,
) -> None:
    """Fit a table of returns, and print the results."""
    table = _read(
        file, prices, columns, sheet, header_row, separator, decimal, date_order, encoding
    )
    options = {"families": _listed(families)} if families else {}
    _fit_and_report(
        table,
        out,
        force,
        margins=margins,
        structure=structure,
        truncation=_trees(truncation),
        method=method,
        draws=draws,
        cores=cores,
        seed=seed,
        **options,
    )


@app.command()
def backtest(
    file: File,
    prices: Prices = False,
    weights: Annotated[str | None, typer.Option(help="As A=0.6,B=0.4; equal by default.")] = None,
    window: Annotated[int, typer.Option(help="The days that each fit sees.")] = 900,
    refit_every: Annotated[int, typer.Option(help="Days between fits.")] = 50,
    levels: Annotated[str, typer.Option(help="Separated by commas.")] = "0.95,0.99",
    margins: Margins = "garch",
    families: Families = None,
    truncation: Truncation = None,
    method: Method = "sequential",
    cores: Cores = None,
    seed: Annotated[int, typer.Option(help="With the same one, a stopped run resumes.")] = 0,
    out: Annotated[Path | None, typer.Option(help="A folder for the tables.")] = None,
    force: Force = False,
    columns: Columns = None,
    sheet: Sheet = None,
    header_row: HeaderRow = None,
    separator: Separator = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    encoding: Encoding = None,
) -> None:
    """Test rolling one-day VaR and ES of a portfolio, beside simpler models."""
    from bayesvine.report import files

    table = _read(
        file, prices, columns, sheet, header_row, separator, decimal, date_order, encoding
    )
    if out:
        files.claim(out, force, files.BACKTEST)
    holdings = [entry.rpartition("=") for entry in _listed(weights) or ()]
    options: dict[str, Any] = {"families": _listed(families)} if families else {}
    result = bv.backtest(
        table,
        {name: _number(value, "--weights") for name, _, value in holdings}
        or [1 / table.shape[1]] * table.shape[1],
        window=window,
        refit_every=refit_every,
        levels=[_number(level, "--levels") for level in levels.split(",")],
        margins=margins,
        truncation=_trees(truncation),
        method=method,
        cores=cores,
        seed=seed,
        **options,
    )
    print(result)
    if out:
        files.write_backtest(result, out)
        print(f"\nSaved in {out}")


def _read(file: Path, prices: bool, columns: str | None, *layout: Any) -> Any:
    names = "sheet", "header_row", "separator", "decimal", "date_order", "encoding"
    table = bv.read_table(file, columns=_listed(columns), **dict(zip(names, layout, strict=True)))
    return bv.log_returns(table) if prices else table


def _number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{option} has {text!r} where a number belongs") from None


def _trees(truncation: str | None) -> int | str | None:
    return int(truncation) if truncation and truncation.isdecimal() else truncation


def _listed(text: str | None) -> list[str] | None:
    return None if text is None else next(csv.reader([text], skipinitialspace=True))


def _fit_and_report(table: Any, out: Path | None, force: bool, **options: Any) -> None:
    from bayesvine.report import files, terminal
    from bayesvine.report.findings import Findings

    if out:
        files.claim(out, force, files.FINDINGS)
    post = bv.fit(table, **options)
    if out:
        out.mkdir(parents=True, exist_ok=True)
        post.save(out / files.FIT)
    findings = Findings.of(post)
    print("\n\n".join(terminal.paragraphs(findings)))
    if out:
        files.write_tables(findings, out)
        print(f"\nSaved in {out}")


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> int:
    """Bad input gets one line and the exit status 2."""
    arguments = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return app(arguments, prog_name="bayesvine", standalone_mode=False) or 0
        except (ValueError, OSError, ImportError) as error:
            _say("error", error)
        except typer.TyperException as error:
            _say("error", f"{error.format_message()} (see bayesvine --help)")
    return 2
