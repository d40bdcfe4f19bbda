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
    margins: Annotated[
        str, typer.Option(help="ranks, garch, auto, skewt, normal, pseudo or uniform.")
    ] = "ranks",
    structure: Annotated[str, typer.Option(help="rvine, cvine or dvine.")] = "rvine",
    families: Annotated[str | None, typer.Option(help="Candidates, separated by commas.")] = None,
    truncation: Annotated[str | None, typer.Option(help="A number of trees, or auto.")] = None,
    method: Annotated[str, typer.Option(help="joint, or the approximate sequential.")] = "joint",
    draws: Annotated[int | None, typer.Option(help="A chain; by default, until converged.")] = None,
    cores: Annotated[int | None, typer.Option(help="By default, all.")] = None,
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
    table = bv.read_table(
        file,
        columns=_listed(columns),
        sheet=sheet,
        header_row=header_row,
        separator=separator,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
    )
    options = {"families": _listed(families)} if families else {}
    _fit_and_report(
        bv.log_returns(table) if prices else table,
        out,
        force,
        margins=margins,
        structure=structure,
        truncation=int(truncation) if truncation and truncation.isdecimal() else truncation,
        method=method,
        draws=draws,
        cores=cores,
        seed=seed,
        **options,
    )


def _listed(text: str | None) -> list[str] | None:
    return None if text is None else next(csv.reader([text], skipinitialspace=True))


def _fit_and_report(table: Any, out: Path | None, force: bool, **options: Any) -> None:
    from bayesvine.report import files, terminal
    from bayesvine.report.findings import Findings

    if out:
        files.claim(out, force)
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
