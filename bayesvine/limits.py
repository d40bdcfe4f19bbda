"""Limits on the size of a job, so that one too large to finish is refused before it starts."""

from math import comb

MOST_VARIABLES = 500
MOST_LAGS = 50
MOST_EDGES = 20_000
MOST_POSSIBLE_EDGES = 12_000  # to learn the structure, every possible edge is fitted
MOST_ROW_EDGES = 100_000_000  # rows times edges; a process holds 32 bytes for each
MOST_DRAW_EDGES = 100_000_000  # draws times edges; a result holds about 50 bytes for each
MOST_POINTWISE = 2**28  # draws times rows, in the log-likelihood
MOST_STATES = 100_000  # rows times moving edges; each is kept for every draw
MOST_SIMULATED = 500_000_000  # values held at once; a simulation needs about 40 bytes for each
MOST_SLOPES = 10_000  # in one regression, whose curvature is a dense matrix
MOST_ROW_SLOPES = 200_000_000  # rows times terms, in a dense design matrix


def check_model(rows: int, variables: int, trees: int, edges: int | None = None) -> None:
    """Refuse a model with too many variables, edges, or rows times edges.

    If `edges` is not given, it is the number in a vine with this many full trees.
    """
    edges = trees * variables - trees * (trees + 1) // 2 if edges is None else edges
    if variables > MOST_VARIABLES:
        raise ValueError(
            f"the table has {variables:,} columns, over the limit of {MOST_VARIABLES}; use fewer, "
            "and check that each row is an observation"
        )
    if edges > MOST_EDGES:
        raise ValueError(
            f"the vine has {edges:,} edges, over the limit of {MOST_EDGES:,}; set `truncation` "
            f"to {MOST_EDGES // variables} or less"
        )
    if rows * edges > MOST_ROW_EDGES:
        raise ValueError(
            f"{rows:,} rows times {edges:,} edges is over the limit of {MOST_ROW_EDGES:,}; "
            "lower `truncation`, or use fewer rows or columns"
        )


def check_learning(variables: int, trees: int) -> None:
    """Refuse to learn a structure if there are too many possible edges to fit."""
    edges = comb(variables, 2) * sum(comb(variables - 2, depth) for depth in range(trees))
    if edges > MOST_POSSIBLE_EDGES:
        raise ValueError(
            f"learning {trees} trees on {variables} variables means fitting {edges:,} possible "
            f"edges, over the limit of {MOST_POSSIBLE_EDGES:,}; use method='sequential', or lower "
            "`truncation`"
        )


def check_dynamics(rows: int, moving: int) -> None:
    """Refuse a dynamic vine with too many states to keep. `moving` counts the edges' paths."""
    if rows * moving > MOST_STATES:
        fewer = "name fewer edges in a Dynamics, let them share one state by dynamics='score', or "
        raise ValueError(
            f"{rows:,} rows times {moving} moving edges is over the limit of {MOST_STATES:,}; "
            f"{fewer * (rows <= MOST_STATES)}use fewer rows"
        )


def check_draws(draws: int, chains: int, edges: int) -> None:
    """Refuse a run whose draws would not fit in memory."""
    if draws * chains * edges > MOST_DRAW_EDGES:
        raise ValueError(
            f"{chains} chains of {draws:,} draws of {edges:,} edges is over the limit of "
            f"{MOST_DRAW_EDGES:,} values; lower `draws` or `truncation`"
        )


def check_pointwise(draws: int, rows: int, what: str = "the pointwise log-likelihood") -> None:
    """Refuse an array by draw and row that would not fit in memory. `what` names it."""
    if draws * rows > MOST_POINTWISE:
        raise ValueError(
            f"{what} would hold {draws * rows:,} values, over the limit "
            f"of {MOST_POINTWISE:,}; fit with fewer draws"
        )


def check_simulation(rows: int, width: int, arguments: str = "`n`") -> None:
    """Refuse to simulate more than fits in memory. `arguments` names those that set the size."""
    if rows * width > MOST_SIMULATED:
        raise ValueError(
            f"the simulation would hold {rows * width:,} values at once, over the limit of "
            f"{MOST_SIMULATED:,}; lower {arguments}, or simulate in parts with different seeds"
        )


def check_regression(rows: int, terms: int, responses: int, cause: str) -> None:
    """Refuse a regression with too many slopes. `cause` says where they come from.

    Each of the `responses`, such as the edges whose tau follows covariates, has its own slopes.
    """
    if terms * responses > MOST_SLOPES:
        excess = f"{terms * responses:,} slopes, over the limit of {MOST_SLOPES:,}"
    elif rows * terms > MOST_ROW_SLOPES:
        excess = f"{rows:,} rows times {terms:,} slopes, over the limit of {MOST_ROW_SLOPES:,}"
    else:
        return
    raise ValueError(f"{cause}, which makes {excess}; merge levels, or use fewer covariates")
