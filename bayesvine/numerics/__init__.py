"""Numerical tools that know nothing about copulas. All of them are private.

The main one is the small compiler in `tracing/`. A formula is traced into a graph and
differentiated (`expression`), written as LLVM loops over rows (`assembly`), and compiled
(`compiler`). The special functions that formulas may use are in `elementary`, `normal` and
`student`. `sampling/` has the tools for Monte Carlo. The other modules hold quadrature, finite
differences, interpolation, and support for Numba and threads.
"""
