"""Optimisation: modes of pair copulas, and the greedy choice of a structure."""
