"""Bayesian fits of one edge at a time: each family's Laplace approximation, and its evidence.

These terms are used here, and in `selection/` and `classical/`.

choice, code
    A choice is a family in one rotation that an edge may take. Its code is its position in the
    wiring's `choices`.
x
    A family's coordinates, transformed so that they are standard normal under the prior.
link
    A candidate edge together with its two columns of normal scores.
evidence
    The log of a marginal likelihood, relative to that of independence.
"""
