"""Margins: the maps from a column's values to normal scores, and back.

Start with `block`, which has a margin's interface for fitting, and `at_parameters`, which has its
interface for new values. Each folder holds one kind of margin, and `registry` names the kinds.

These terms are used throughout.

score
    The standard normal quantile of a value's cdf. The copula sees only scores.
cell, ends
    A cell is what is known about one value's score. It is either the score itself, or an interval
    with a lower and an upper end, as for a count, a censored value or a missing one.
eta
    A margin's unknowns, centred and scaled so that their posterior is near a standard normal.
filter
    A model of the conditional mean and variance of a time series, such as ARMA-GARCH.
by_x
    A gradient with respect to x. For example, `by_score` is a gradient with respect to scores.
"""
