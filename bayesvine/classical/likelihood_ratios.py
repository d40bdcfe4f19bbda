"""Tests between two models that need not be nested, with Schwarz's correction.

Both take each row's difference in log-density, and how many more parameters the first model has.
"""

import numpy as np
from scipy import stats


def _corrected(differences: np.ndarray, extra: int, weights: np.ndarray) -> np.ndarray:
    return differences - extra * np.log(weights.sum()) / (2 * weights.sum())


def vuong(differences: np.ndarray, extra: int, weights: np.ndarray) -> float:
    """Standard normal if both are as near the truth, and positive if the first is nearer."""
    rows = _corrected(differences, extra, weights)
    mean = np.average(rows, weights=weights)
    spread = np.linalg.norm(weights * (rows - mean))
    return float(mean * weights.sum() / spread) if spread > 1e-9 else 0.0


def clarke(differences: np.ndarray, extra: int) -> tuple[float, float]:
    """The share of rows that favour the first, and the p-value of a half."""
    rows = _corrected(differences, extra, np.ones(len(differences)))
    wins, decided = int((rows > 0).sum()), int((rows != 0).sum())
    return (wins / decided, stats.binomtest(wins, decided).pvalue) if decided else (0.5, 1.0)
