"""Selecting a vine's structure, one tree at a time."""
