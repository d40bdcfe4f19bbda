"""A program written against a release keeps working: its names, arguments and flags all stay.

`python tests/test_released_interface.py` prints the present interface. Each release's is kept in
`reference/interface_<commit>.json`. Additions are allowed, as long as they are optional.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest
import typer

import bayesvine as bv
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


def returned_classes():
    """Those that users get from a function, and do not import."""
    page = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
    for line in page.partition("\n## Results")[2].splitlines():
        if line.startswith("::: "):
            module, _, name = line[4:].rpartition(".")
            yield name, getattr(__import__(module, fromlist=[name]), name)


def python_interface():
    things = [(name, getattr(bv, name)) for name in bv.__all__] + list(returned_classes())
    return {key: value for thing in things for key, value in described(*thing).items()}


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
    entries = sorted((python_interface() | command_line()).items())
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries) + "\n}")
