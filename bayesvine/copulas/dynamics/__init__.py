"""Vines whose dependence moves from row to row."""
