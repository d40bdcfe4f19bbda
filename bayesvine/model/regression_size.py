"""The size of a regression on covariates, each level of which but the first has a slope."""

from collections.abc import Sequence

from bayesvine import limits
from bayesvine.data.preparation import PreparedTable
from bayesvine.execution import durations
from bayesvine.messages import quoted

_SECONDS_A_PRODUCT = 2e-8  # the curvature takes rows times slopes squared of these
_WORTH_SAYING = 60.0  # seconds; nothing else is printed during this wait


def check_covariates(
    table: PreparedTable, covariates: Sequence[str], response: str, copies: int = 1
) -> None:
    """Refuse covariates with too many slopes, and tell the user if they will take long.

    `response` names what depends on them, and `copies` is how many sets of slopes it has.
    """
    categories = table.columns.categories
    levels = {name: len(categories[name].levels) for name in covariates if name in categories}
    terms = sum(levels.get(name, 2) - 1 for name in covariates)
    cause = f"{response} has {len(covariates):,} covariates"
    if levels:
        largest = max(levels, key=levels.__getitem__)
        cause = f"the covariate {quoted(largest)} of {response} has {levels[largest]:,} levels"
    rows = len(table.rows)
    limits.check_regression(rows, terms, copies, cause)
    durations.announce(
        f"Preparing {terms * copies:,} slopes",
        _SECONDS_A_PRODUCT * rows * terms**2 * copies,
        f"Sampling them takes longer still. That is because {cause}; for a quicker fit, merge "
        "levels, or use fewer covariates.",
        _WORTH_SAYING,
    )
