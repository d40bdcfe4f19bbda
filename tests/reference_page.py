"""What the API reference shows: every public name, and the members of each class."""

import inspect
import pkgutil
import re
from pathlib import Path

import yaml

PAGE = Path(__file__).parents[1] / "docs/api.md"
_ENTRY = re.compile(r"^::: (\S+)\n((?:    .*\n)*)", re.M)


def entries():
    """Return the options of each entry on the page, by its dotted name."""
    return {
        name: (yaml.safe_load(options) or {}).get("options", {})
        for name, options in _ENTRY.findall(PAGE.read_text("utf-8"))
    }


def public_objects():
    """Return the functions and classes on the page, with those of its modules, by name."""
    found = {}
    for name in entries():
        thing = pkgutil.resolve_name(name)
        if inspect.ismodule(thing):
            found |= {f"{name}.{member}": getattr(thing, member) for member in thing.__all__}
        else:
            found[name] = thing
    return found


def public_members():
    """Return the methods and properties that the page shows under its classes, by name."""
    options = entries()
    found = {}
    for name, thing in public_objects().items():
        if not inspect.isclass(thing):
            continue
        defined_here = [member for member in vars(thing) if not member.startswith("_")]
        for member in options[name].get("members", defined_here):
            value = inspect.getattr_static(thing, member, None)
            if inspect.isroutine(value) or isinstance(value, property):
                found[f"{name}.{member}"] = getattr(thing, member)
    return found
