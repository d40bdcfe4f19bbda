"""Leaving a row out of a fit whose margins are learnt in a first stage, each from its own column.

Plain LOO weights each draw by the inverse of the row's whole likelihood, which is right only for a
joint posterior. In a two-stage fit the margins have no draws to weight, so they would be scored in
sample. In a cut posterior the copula does not inform them, so they would be penalised too much.

Here the row is left out of each stage in turn. Each margin is weighted by the row's density under
that margin alone. The copula is weighted by the row's density at the margins' mean scores. This
ignores how the margins' change moves the copula's parameters. That effect averages to zero if the
model is right, because the two stages' score functions are then uncorrelated.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesvine.analysis.thinning import Thinned
from bayesvine.numerics.sampling.sobol import sobol_scores
from bayesvine.results.contents import FitContents
from bayesvine.results.posterior import Posterior

_MOST_DRAWS = 1000  # of a cut margin
_POINTS = 256  # that stand for the draws of a margin which is held at its estimate
_LEAST_WORTH = 0.1  # weights are unreliable if their effective sample size is a lower share


class StagedRows(NamedTuple):
    """What PSIS-LOO needs of a fit, so that it leaves each row out of every stage.

    Attributes
    ----------
    log_likelihood : ndarray
        By chain, draw and row. Its variation over the draws gives the copula's importance weights,
        and its level makes their result the row's held-out log-density.
    is_unreliable : ndarray
        Whether leaving each row out would change a margin too much for its weights to be trusted.
    """

    log_likelihood: np.ndarray
    is_unreliable: np.ndarray


class _MarginWithoutRow(NamedTuple):
    """A margin's mean cells, and what leaving each row out does to that row's terms."""

    cells: np.ndarray
    held_out_cells: np.ndarray
    change_in_log_density: np.ndarray
    is_unreliable: np.ndarray


def first_stage(contents: FitContents) -> dict[int, str]:
    """Return "cut" or "two-stage" for each parametric margin that the copula does not inform."""
    stages = {}
    for j, margin in enumerate(contents.margins):
        if margin.traits.stands_alone and not contents.has_feedback:
            stages[j] = "cut"
        elif margin.traits.treatment == "fixed" and margin.likelihood is not None:
            stages[j] = "two-stage"
    return stages


def staged_rows(post: Posterior, log_likelihood: np.ndarray) -> StagedRows:
    """Return the input of PSIS-LOO, from the rows' log-likelihood by chain, draw and row."""
    contents = post.contents
    margins = {j: _without_row(post, j, stage) for j, stage in first_stage(contents).items()}
    if not margins:
        return StagedRows(log_likelihood, np.zeros(log_likelihood.shape[2], bool))

    def copula_terms(places: list[Any], cells: dict[int, np.ndarray]) -> np.ndarray:
        return np.array([contents.pointwise(c, k, cells).log_density for c, k in places])

    cells = {j: margin.cells for j, margin in margins.items()}
    of_copula = copula_terms(list(np.ndindex(contents.shape)), cells)
    whole = log_likelihood.reshape(of_copula.shape)
    level = special.logsumexp(whole - of_copula, axis=0) - np.log(len(whole))

    a_few = Thinned.of(post, _MOST_DRAWS).a_few.places
    held_out = {j: margin.held_out_cells for j, margin in margins.items()}
    level += np.mean(copula_terms(a_few, held_out) - copula_terms(a_few, cells), axis=0)
    level += sum(margin.change_in_log_density for margin in margins.values())
    is_unreliable = np.any([margin.is_unreliable for margin in margins.values()], axis=0)
    return StagedRows((of_copula + level).reshape(log_likelihood.shape), is_unreliable)


def _without_row(post: Posterior, j: int, stage: str) -> _MarginWithoutRow:
    """Leave each row out of one margin's own posterior, by importance sampling."""
    margin = post.contents.margins[j]
    observed = [margin.observed(params) for params in _draws_alone(post, j, stage)]
    cells, log_density = (np.array(terms) for terms in zip(*observed, strict=True))
    log_weights = special.log_softmax(-log_density, axis=0)
    weights = np.exp(log_weights)
    in_sample = special.logsumexp(log_density, axis=0) - np.log(len(weights))
    return _MarginWithoutRow(
        cells.mean(axis=0),
        np.einsum("sn,s...n->...n", weights, cells),
        special.logsumexp(log_weights + log_density, axis=0) - in_sample,
        1 / np.square(weights).sum(axis=0) < _LEAST_WORTH * len(weights),
    )


def _draws_alone(post: Posterior, j: int, stage: str) -> list[dict[str, float]]:
    """Return draws of a margin's parameters, given its own column alone."""
    if stage == "cut":
        places = Thinned.of(post, _MOST_DRAWS).places
        return [post.contents.margin_params(*place)[j] for place in places]
    likelihood = post.contents.margins[j].likelihood
    assert likelihood is not None
    eta = sobol_scores(len(likelihood.centre), _POINTS, np.random.default_rng(j)).T
    return [likelihood.named(x) for x in likelihood.x_at(eta)]
