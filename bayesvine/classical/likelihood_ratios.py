"""Comparisons of models that need not be nested: criteria, and two tests.

In the tests of Vuong (1989) and Clarke (2007), `differences` is each row's log-density under the
first model less that under the second. `extra` is how many more parameters the first model has, for
Schwarz's correction.
"""

import numpy as np
from scipy import stats

from bayesvine.design.sample_design import SampleDesign


def information_criteria(loglik: float, parameters: int, weights: np.ndarray) -> dict[str, float]:
    """Return "aic" and "bic", for a log-likelihood in which the rows have these weights."""
    penalties = {"aic": 2.0, "bic": float(np.log(weights.sum()))}
    return {name: parameters * penalty - 2 * loglik for name, penalty in penalties.items()}


def _corrected(differences: np.ndarray, extra: int, weights: np.ndarray) -> np.ndarray:
    return differences - extra * np.log(weights.sum()) / (2 * weights.sum())


def vuong(
    differences: np.ndarray, extra: int, weights: np.ndarray, design: SampleDesign | None = None
) -> float:
    """Return Vuong's statistic, which is positive if the first model is nearer to the truth.

    It is asymptotically standard normal if both models are equally near. Without a `design`, the
    rows are independent, and are worth no more than their weights.
    """
    rows = _corrected(differences, extra, weights)
    mean = np.average(rows, weights=weights)
    terms = weights * (rows - mean)
    if design is None or design.is_simple:
        spread = np.linalg.norm(terms) * np.sqrt(max(weights.sum() / (weights @ weights), 1))
    else:
        spread = design.standard_errors(terms[None] / design.weights).item()
    return float(mean * weights.sum() / spread) if spread > 1e-9 else 0.0


def clarke(
    differences: np.ndarray, extra: int, is_counted: np.ndarray, design: SampleDesign
) -> tuple[float, float]:
    """Return the share of rows that favour the first model, and the p-value of a share of 1/2.

    The share has the design's weights, and the test is on the effective number of rows.
    """
    signs = np.sign(_corrected(differences, extra, design.powers * is_counted)) * is_counted
    if not signs.any():
        return 0.5, 1.0
    decided = np.abs(signs) @ design.weights
    share = float((signs > 0) @ design.weights / decided)
    effect = max(design.cautious_effects(signs[None]).item(), 1)
    rows = max(round(decided / effect), 1)
    return share, stats.binomtest(round(share * rows), rows).pvalue
