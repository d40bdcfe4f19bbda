"""Dependence that differs from row to row: its path in time, and its slopes in covariates."""
