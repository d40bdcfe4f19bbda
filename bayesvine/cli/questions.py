"""The commands that put a question to a saved fit."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesvine as bv
from bayesvine.cli.arguments import (
    Force,
    Json,
    SavedFit,
    Seed,
    entries_of,
    fit_file,
    number_in,
    with_a_reader,
)

_FORMS = "NAME=LOW:HIGH, with either end left out for no limit, or NAME=VALUE"


@with_a_reader
def predict(
    read: Callable[..., Any],
    fit: SavedFit,
    target: Annotated[str, typer.Option(help="The variable to predict.")],
    quantiles: Annotated[
        str | None, typer.Option(help="Such as 0.1,0.5,0.9; by default, the mean.")
    ] = None,
    predictive: Annotated[
        bool, typer.Option("--predictive", help="Give one posterior predictive figure.")
    ] = False,
    seed: Seed = None,
    out: Annotated[Path | None, typer.Option(help="A CSV file for the predictions.")] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Predict one variable of a saved fit, in each row of a table."""
    from bayesvine.report import answers, files

    if out:
        if out.is_dir():
            raise IsADirectoryError(f"{out} is a folder; here --out takes a CSV file's name")
        files.claim(out.parent, force, [out.name])
    post = bv.load(fit_file(fit))
    categories = post.contents.columns.categories
    table = read({name: category.levels for name, category in categories.items() if name != target})
    table = _with_empty_columns(table, post.contents.variables)
    levels = [number_in(level, "--quantiles") for level in entries_of(quantiles) or ()]
    result = bv.predict(post, table, target, levels or None, predictive, seed=seed)
    answer = answers.of_prediction(result, target)
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        files.write_csv(answer.table, out)
    print(answer.as_json() if json else answer.as_text(out))


def probability(
    fit: SavedFit,
    event: Annotated[list[str], typer.Option(help=f"{_FORMS}. Repeat it for each variable.")],
    given: Annotated[
        list[str] | None, typer.Option(help="What is supposed, in the same form.")
    ] = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Print the probability of a joint event under a saved fit, with its interval."""
    from bayesvine.report import answers

    post = bv.load(fit_file(fit))
    box = _box(event, post.contents.columns, "--event")
    draws = bv.probability(
        post, box, _box(given or [], post.contents.columns, "--given") or None, seed=seed
    )
    answer = answers.of_probability(draws, event, given or [])
    print(answer.as_json() if json else answer.as_text())


def _with_empty_columns(table: Any, variables: tuple[str, ...]) -> Any:
    """Restore the empty columns that the reader left out, which `predict` takes as unknown."""
    from bayesvine.data.reading.roles import NO_VALUES
    from bayesvine.messages import quoted

    notes = [note for note in table.attrs["notes"] if note.endswith(NO_VALUES)]
    empty = [name for name in variables if any(quoted(name) in note for note in notes)]
    return table.reindex(columns=[*table.columns, *(name for name in empty if name not in table)])


def _box(entries: list[str], columns: Any, option: str) -> dict[str, Any]:
    """Return each named column's value or interval. A name may itself hold = or :."""
    box = {}
    for entry in entries:
        matches = [name for name in columns.names if entry.startswith(f"{name}=")]
        if not matches:
            raise ValueError(
                f"{option} has {entry!r}, but takes {_FORMS}; the names are {list(columns.names)}"
            )
        if (name := max(matches, key=len)) in box:
            raise ValueError(f"{option} names {name!r} twice; give it one interval")
        text = entry[len(name) + 1 :].strip()
        levels = columns.categories[name].levels if name in columns.categories else ()
        parts = [text] if text in map(str, levels) else [part.strip() for part in text.split(":")]
        if len(parts) > 2 or not text:
            raise ValueError(f"{option} has {entry!r}, but takes {_FORMS}")
        ends = [(part if levels else number_in(part, option)) if part else None for part in parts]
        box[name] = tuple(ends) if len(ends) == 2 else ends[0]
    return box
