"""The names that a paper gives to the families."""

import re

ELLIPTICAL = ("gaussian", "student")

_IN_A_PAPER = {
    "gaussian": "Gaussian",
    "student": "Student's t",
    **{name: name.capitalize() for name in ("clayton", "gumbel", "frank", "joe", "tawn")},
    **{name: name.upper() for name in ("bb1", "bb6", "bb7", "bb8")},
}


def unrotated(label: str) -> str:
    """Return a family's label without its rotation."""
    return re.sub(r"_(0|90|180|270)$", "", label)


def family_name(label: str) -> str:
    """Return a family's usual name, such as "Clayton (180°)". A user's own keeps its name."""
    name = unrotated(label)
    rotation = label[len(name) + 1 :]
    usual = _IN_A_PAPER.get(name, name)
    return usual if rotation in ("", "0") else f"{usual} ({rotation}°)"
