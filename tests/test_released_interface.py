"""A program written against a release keeps working: its names, arguments and flags all stay.

`python tests/test_released_interface.py` prints the present interface. Each release's is kept in
`reference/interface_<release>.json`. Additions are allowed, as long as they are optional.
"""

import dataclasses
import inspect
import json
import pkgutil
from pathlib import Path

import pytest
import typer
from reference_page import entries

from bayesvine import cli

RELEASES = sorted((Path(__file__).parent / "reference").glob("interface_*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
REQUIRED = "<required>"
GROWN = {"models": ", 'portfolio_garch')"}
"""Defaults that are lists of results to compute, and what has been added at their ends."""


def parameters_of(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class that takes the built-in arguments
        return []
    return [
        [p.name, p.kind.name, REQUIRED if p.default is p.empty else repr(p.default)]
        for p in parameters
        if not p.name.startswith("_")
    ]


def described(name, thing):
    """The parameters of a callable and of its methods, by dotted name. Attributes have None."""
    found = {name: parameters_of(thing) if callable(thing) else None}
    if inspect.ismodule(thing):
        members = thing.__all__
    elif inspect.isclass(thing) and not issubclass(thing, BaseException):
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        found |= {f"{name}.{f.name}": None for f in fields if not f.name.startswith("_")}
        members = [member for member in dir(thing) if not member.startswith("_")]
    else:
        members = []
    for member in members:
        value = getattr(thing, member)
        found[f"{name}.{member}"] = parameters_of(value) if callable(value) else None
    return found


def things_by_name():
    """Return all that the API reference shows, by the last part of its name."""
    return {name.rpartition(".")[2]: pkgutil.resolve_name(name) for name in entries()}


def python_interface():
    things = things_by_name().items()
    return {key: value for thing in things for key, value in described(*thing).items()}


def is_promised(key):
    """Return whether a member is the package's own, and is not left out of the API reference."""
    name, _, member = key.partition(".")
    thing = things_by_name().get(name)
    if not (member and inspect.isclass(thing)):
        return True
    options = next(shown for entry, shown in entries().items() if entry.endswith(f".{name}"))
    ours = [kind for kind in thing.__mro__ if kind.__module__.startswith("bayesvine")]
    fields = [
        field.name
        for kind in ours
        if dataclasses.is_dataclass(kind)
        for field in dataclasses.fields(kind)
    ]
    if "members" in options:
        return member in options["members"]
    return not member.endswith("_request") and (
        member in fields or any(member in vars(kind) for kind in ours)
    )


def command_line():
    """By command, its arguments in order and its flags, in the form of `parameters_of`."""
    return {
        f"bayesvine {name}": [
            [
                p.opts[0] + " (a switch)" * getattr(p, "is_flag", False),
                "POSITIONAL_ONLY" if p.param_type_name == "argument" else "KEYWORD_ONLY",
                REQUIRED if p.required else repr(p.default),
            ]
            for p in command.params
        ]
        for name, command in typer.main.get_command(cli.app).commands.items()
    }


def breaks(released, present):
    """In words, each way in which a call that was valid may now fail or mean something else."""
    by_name = {name: (kind, default) for name, kind, default in present}
    for position, (name, kind, default) in enumerate(released):
        if name not in by_name:
            yield f"{name} is gone"
            continue
        if by_name[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is no longer {kind}"
        if kind in POSITIONAL and [p[0] for p in present].index(name) != position:
            yield f"{name} has moved"
        now = by_name[name][1]
        if default not in (REQUIRED, now) and now != default[:-1] + GROWN.get(name, default[-1]):
            yield f"the default of {name} has changed"
    for name, (kind, default) in by_name.items():
        is_new = name not in [p[0] for p in released]
        if is_new and default == REQUIRED and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_argument_and_flag_is_kept(release):
    released = json.loads(release.read_text("utf-8"))
    present = python_interface() | command_line()
    assert sorted(released.keys() - present.keys()) == []
    faults = [
        f"{name}: {fault}"
        for name, parameters in released.items()
        for fault in breaks(parameters or [], present[name] or [])
    ]
    assert faults == []


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: None, None),
        (lambda a, b=1: None, "d is gone"),
        (lambda a, c=2, b=1, *, d=3: None, "b has moved"),
        (lambda a, *, b=1, d=3: None, "b is no longer POSITIONAL_OR_KEYWORD"),
        (lambda a, b=0, *, d=3: None, "the default of b has changed"),
        (lambda a, b=1, *, d=3, e: None, "e is new and required"),
    ],
)
def test_additions_pass_and_breaks_are_found(changed, fault):
    released = parameters_of(lambda a, b=1, *, d=3: None)
    assert list(breaks(released, parameters_of(changed))) == ([fault] if fault else [])


if __name__ == "__main__":
    present = sorted((python_interface() | command_line()).items())
    lines = [
        f"{json.dumps(key)}: {json.dumps(value)}" for key, value in present if is_promised(key)
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
