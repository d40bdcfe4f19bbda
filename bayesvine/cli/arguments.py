"""The options that several commands share, and the reading of a command's table."""

import csv
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesvine as bv

Seed = Annotated[int | None, typer.Option(min=0, help="Makes the run reproducible.")]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier results.")]
Json = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]
Margins = Annotated[
    str, typer.Option(help="ranks, market_garch, garch, auto, skewt, pseudo, uniform, or a law.")
]
Dynamics = Annotated[
    str | None, typer.Option(help="score, ar1, regimes or regression, to let tau move.")
]
Covariates = Annotated[
    str | None, typer.Option(help="For --dynamics regression: columns, separated by commas.")
]
Feedback = Annotated[
    bool | None,
    typer.Option(
        help="Whether the copula informs the margins; by default, unless they have GARCH."
    ),
]
ModelError = Annotated[
    bool | None,
    typer.Option(
        help="Whether answers allow for model error; by default, unless one family is named."
    ),
]
RowWeights = Annotated[str | None, typer.Option(help="The column of sampling weights.")]
Clusters = Annotated[
    str | None, typer.Option(help="The column of subjects or groups whose rows are dependent.")
]
Serial = Annotated[
    bool | None,
    typer.Option(
        help="Whether neighbouring rows are dependent; by default, if dated rows show it."
    ),
]
Structure = Annotated[str, typer.Option(help="rvine, cvine, dvine or learn.")]
Families = Annotated[str | None, typer.Option(help="Candidates, separated by commas.")]
Truncation = Annotated[str | None, typer.Option(help="A number of trees, or auto.")]
Method = Annotated[str, typer.Option(help="joint, or the approximate sequential.")]
Portfolio = Annotated[
    bool | None, typer.Option(help="Whether to show VaR and weights; by default, for returns.")
]
Units = Annotated[str | None, typer.Option(help="The returns' units: percent or fraction.")]
Value = Annotated[float | None, typer.Option(help="The portfolio's worth, for risk in money.")]
SavedFit = Annotated[Path, typer.Argument(help="A saved fit, or its folder.")]
Cores = Annotated[int | None, typer.Option(help="How many to use; by default, all.")]


def _read(
    known_levels: Mapping[str, Any],
    also: Sequence[str],
    file: Annotated[
        list[Path],
        typer.Argument(
            help="A table in CSV, Excel or another format; or several, to join by date."
        ),
    ],
    prices: Annotated[bool, typer.Option("--prices", help="Take log returns.")] = False,
    gaps: Annotated[
        str | None,
        typer.Option(help="For missing prices: span; or skip, as under --missing impute."),
    ] = None,
    field: Annotated[
        str | None, typer.Option(help="Each series' quantity, such as PRCP or Close.")
    ] = None,
    table: Annotated[int | None, typer.Option(help="Which of a file's tables, from 1.")] = None,
    columns: Annotated[str | None, typer.Option(help="Only these, separated by commas.")] = None,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet, by name.")] = None,
    header_row: Annotated[int | None, typer.Option(help="The row of names; 0 for none.")] = None,
    separator: Annotated[str | None, typer.Option(help="The character between cells.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy, mdy or ymd.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as utf-8 or cp1250.")] = None,
    categories: Annotated[
        list[str] | None,
        typer.Option(help="Keep a column of text: health=poor,fair,good; or region, in no order."),
    ] = None,
    missing_values: Annotated[
        list[str] | None,
        typer.Option(help="Further codes for a missing value: 77,88; or trust=77,88, by column."),
    ] = None,
    detection_limit: Annotated[
        list[str] | None,
        typer.Option(help="The limit that ND stands for: 0.12; or benzene=0.12, by column."),
    ] = None,
) -> Any:
    layout: dict[str, Any] = {"sheet": sheet, "header_row": header_row, "separator": separator}
    layout |= {"decimal": decimal, "date_order": date_order, "encoding": encoding}
    entries = [entry.partition("=") for entry in categories or ()]
    named = {name: entries_of(levels or None) for name, _, levels in entries}
    layout["categories"] = {**known_levels, **named} or None
    layout |= {"field": field, "table": table}
    layout["missing_values"] = _by_column(missing_values, "--missing-values", entries_of)
    layout["detection_limit"] = _by_column(
        detection_limit, "--detection-limit", lambda text: number_in(text, "--detection-limit")
    )
    layout = {name: value for name, value in layout.items() if value is not None}
    if prices and also:
        raise ValueError(
            "--prices takes returns of every column, so leave out --row-weights and --clusters"
        )
    chosen = entries_of(columns)
    chosen = chosen and list(dict.fromkeys([*chosen, *also]))
    read = bv.read_table(file[0] if len(file) == 1 else file, columns=chosen, **layout)
    found = bv.log_returns(read, gaps or "span") if prices else read
    given = [f"{name}={value}" for name, value in layout.items()]
    source = [", ".join(path.name for path in file), *given, *["took log returns"] * prices]
    found.attrs = {"notes": found.attrs.get("notes", []), "source": "; ".join(source)}
    return found


def _by_column(entries: list[str] | None, option: str, parse: Callable[[str], Any]) -> Any:
    """Return the value of an option that is given once for all columns, or as COLUMN=VALUE."""
    if not entries:
        return None
    if not any("=" in entry for entry in entries):
        return parse(",".join(entries))
    if not all("=" in entry for entry in entries):
        raise ValueError(f"give {option} either once for all columns, or always as COLUMN=VALUE")
    return {name: parse(value) for name, _, value in (entry.rpartition("=") for entry in entries)}


def with_a_reader(command: Callable[..., None]) -> Callable[..., None]:
    """Add to a command the arguments and options that say how to read a table.

    The command's first parameter receives a function that reads the table. That function takes the
    levels of any columns that are already known to be categorical.
    """
    reading = inspect.signature(_read).parameters
    _, _, file, *options = reading.values()

    @functools.wraps(command)
    def reader(**given: Any) -> None:
        if given.get("missing") == "impute":
            given["gaps"] = given["gaps"] or "skip"
        layout = {option.name: given.pop(option.name) for option in (file, *options)}
        of_design = [given[name] for name in ("row_weights", "clusters") if given.get(name)]
        command(functools.partial(_read, also=of_design, **layout), **given)

    _, *parameters = inspect.signature(command).parameters.values()
    vars(reader)["__signature__"] = inspect.Signature([file, *parameters, *options])
    reader.__annotations__ = _read.__annotations__ | command.__annotations__
    return reader


def on_a_table(command: Callable[..., None]) -> Callable[..., None]:
    """Do what `with_a_reader` does, but pass the command the table instead of a function."""

    @functools.wraps(command)
    def on_table(read: Callable[..., Any], **given: Any) -> None:
        clusters = given.get("clusters")  # their labels may be text, which is otherwise left out
        command(read({clusters: None} if clusters else {}), **given)

    return with_a_reader(on_table)


def number_in(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{option} has {text!r} where a number belongs") from None


def entries_of(text: str | None) -> list[str] | None:
    return None if text is None else next(csv.reader([text], skipinitialspace=True))


def fit_file(path: Path) -> Path:
    """Return the saved fit's file, given it or its folder."""
    from bayesvine.report import files

    return path / files.FIT if path.is_dir() else path
