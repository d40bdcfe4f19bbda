"""The look-up that lets a result answer to the names of its `contents`, without showing them."""

from typing import Any


def member_of_contents(result: Any, name: str) -> Any:
    """Return a public member of the result's `contents`, or raise the result's own AttributeError.

    Private names are never looked up, since `pickle` and `copy` ask for some on an empty object.
    """
    if not name.startswith("_") and name != "contents":
        contents = result.contents
        if hasattr(type(contents), name) or name in vars(contents):
            return getattr(contents, name)
    return object.__getattribute__(result, name)
