"""Checks of a fit against its data, and comparisons between fits."""
