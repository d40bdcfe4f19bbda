"""Drawing from a copula given values or intervals of its variables, and their probability.

Every kind of copula supplies its `Steps`, which are the conditional distributions of its variables
in some order. The rest is the same for all kinds. `ghk` makes weighted paths through a box of
normal scores, `integration` averages their weights, and `resampling` picks rows from among them.
"""
