"""Vines whose dependence changes from row to row.

A *moving edge* is one whose Kendall's tau changes. Its arctanh(tau) is a constant *level* plus a
*shift* for each row. The shifts follow either covariates, or a *state* that changes over time. A
*motion* is the process of that state, with known parameters (see `copulas.dynamics.motion`).
"""
