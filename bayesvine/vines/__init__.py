"""Pair copulas, structures and vines with known parameters."""
