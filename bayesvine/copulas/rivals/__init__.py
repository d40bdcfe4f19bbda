"""Copulas other than general vines, to compare them with."""
