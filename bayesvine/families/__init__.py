"""Pair-copula families: one file each, a registry, and their compiled kernels."""
