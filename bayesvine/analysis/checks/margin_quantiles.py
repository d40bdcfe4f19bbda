"""One margin's order statistics against its fitted law: the numbers behind Q-Q and P-P plots.

The plots are those of Wilk and Gnanadesikan (1968). Where an observation is only known to lie in an
interval, they use the randomised quantile residuals of Dunn and Smyth (1996).

Under the true parameters, the kth smallest of n residuals has a Beta(k, n + 1 - k) law on the
uniform scale. Fitted parameters follow the data, so fitted residuals vary less than that. By the
law of total variance, the shortfall in variance is the posterior variance of that order statistic,
on average. The band is the Beta interval, narrowed accordingly on the scale of normal scores.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bayesvine.analysis.thinning import Thinned
from bayesvine.arguments import interval_ends
from bayesvine.margins.block import MarginBlock
from bayesvine.numerics.sampling.sobol import sobol_scores
from bayesvine.results.contents import FitContents
from bayesvine.results.fitted import Fitted
from bayesvine.vines.cells.intervals import as_ends

_DRAWS = 512
_DRAWS_OF_QUANTILES = 128
_MOST_RANKS = 2000
_QUANTILE_GRID = 161  # scores at which the quantile function is computed, and then interpolated
# The narrowing subtracts one estimated variance from another, so it needs a floor.
_LEAST_WIDTH = 0.4  # as a share of the width under known parameters


@dataclass(frozen=True, eq=False)
class MarginQuantiles:
    """A margin's sorted normal scores, and the range in which a correct model would put each.

    Attributes
    ----------
    margin : MarginBlock
    draws : list of dict
        Draws of the margin's parameters.
    scale : {"data", "standardised", "quantile", "randomised"}
        What a Q-Q plot shows: the data, or one of three kinds of residual.
    ranks : ndarray
        Which order statistics are shown, counted from 1. A large sample is thinned in the middle.
    observed : ndarray
        The posterior median of each one's normal score.
    expected : ndarray
        Its median under a correct model.
    band : ndarray
        The lower and the upper end of its pointwise band.
    residuals : ndarray
        The posterior median of each of the sorted residuals, which a filter has standardised.
    """

    margin: MarginBlock
    draws: list[dict[str, float]]
    scale: str
    ranks: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    band: np.ndarray
    residuals: np.ndarray

    @classmethod
    def of(cls, post: Fitted, column: int, prob: float) -> MarginQuantiles:
        """Return those of the variable at this position, with a band of probability `prob`."""
        ends = interval_ends(prob)
        contents = post.contents
        _check_has_law(contents, column)
        margin = contents.margins[column]
        thinned = Thinned.of(post, _DRAWS)
        draws = [contents.margin_params(*thinned.place(k))[column] for k in range(len(thinned))]
        scale = _scale_of(margin, draws[0])
        size = int(np.isfinite(margin.values).sum())
        ranks = _ranks_to_show(size)

        def order_statistics(draws: list[dict[str, float]]) -> np.ndarray:
            """Return the sorted residuals and the sorted scores, each by draw and rank."""
            rows = margin.representative_rows
            each = [np.sort(np.array(margin.residuals(params))[:, rows]) for params in draws]
            return np.stack([both[:, ranks - 1] for both in each], axis=1)

        residuals, scores = order_statistics(draws)
        observed = np.median(scores, axis=0)
        if margin.likelihood is not None and not np.ptp(scores, axis=0).any():
            # The parameters are a point estimate, so Laplace's approximation gives their spread.
            draws = draws[:1]
            scores = order_statistics(_laplace_draws(margin))[1]
        inflation = contents.design.margin_inflation
        expected, band = _band(ranks, size, ends, scores.var(axis=0), inflation)
        residuals = np.median(residuals, axis=0)
        return cls(margin, draws, scale, ranks, observed, expected, band, residuals)

    def on_own_scale(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `observed`, `expected` and `band` in the units that `scale` names."""
        if self.scale in ("quantile", "randomised"):
            return self.observed, self.expected, self.band
        grid = np.linspace(self.band.min(), self.band.max(), _QUANTILE_GRID)
        step = -(-len(self.draws) // _DRAWS_OF_QUANTILES)
        laws = [self.margin.at_parameters(params) for params in self.draws[::step]]
        if self.scale == "data":
            values = self.margin.values[np.isfinite(self.margin.values)]
            observed = np.sort(values[self.margin.representative_rows])[self.ranks - 1]
            quantiles = np.median([law.values(grid[None])[0] for law in laws], axis=0)
        else:
            observed = self.residuals
            quantiles = np.median([law.innovations(grid) for law in laws], axis=0)
        expected, band = (
            np.interp(scores, grid, quantiles) for scores in (self.expected, self.band)
        )
        return observed, expected, band


def _check_has_law(contents: FitContents, column: int) -> None:
    contents.check("quantile plot")
    margin = contents.margins[column]
    if margin.residuals(contents.margin_params(0, 0)[column])[1] is None:
        reason = (
            "uses ranks, and so has no law" if margin.traits.is_ranked else "gives no residuals"
        )
        raise ValueError(
            f"the margin of {contents.variables[column]!r} {reason} to check; fit it with a "
            "parametric margin, such as 'skewt', 'garch' or a Law"
        )


def _scale_of(margin: MarginBlock, params: dict[str, float]) -> str:
    """Return "data" only if all rows have one continuous law, and no value is censored."""
    if margin.traits.has_filter:
        return "standardised"
    lower, upper = as_ends(margin.observed(params)[0])
    if (lower < upper)[np.isfinite(margin.values)].any():
        return "randomised"
    return "quantile" if margin.at_parameters(params).predictors else "data"


def _ranks_to_show(size: int) -> np.ndarray:
    """Return every rank, or for a large sample all those in the tails and some between them."""
    if size <= _MOST_RANKS:
        return np.arange(1, size + 1)
    tail = np.arange(1, _MOST_RANKS // 4 + 1)
    middle = np.linspace(1, size, _MOST_RANKS // 2).round().astype(int)
    return np.unique(np.concatenate([tail, middle, size + 1 - tail]))


def _laplace_draws(margin: MarginBlock) -> list[dict[str, float]]:
    """Return draws from a normal approximation of the margin's posterior given its own column."""
    likelihood = margin.likelihood
    assert likelihood is not None
    noise = sobol_scores(len(likelihood.centre), _DRAWS // 2, np.random.default_rng(0))
    by_name = likelihood.parameters(likelihood.centre + (likelihood.root @ noise).T)
    return [
        {name: float(draws[k]) for name, draws in by_name.items()} for k in range(noise.shape[1])
    ]


def order_statistic_scores(ranks: np.ndarray, size: int, probabilities: list[float]) -> np.ndarray:
    """Return quantiles of the order statistics of a standard normal sample, by level and rank."""
    return special.ndtri(stats.beta.ppf(np.c_[probabilities], ranks, size + 1 - ranks))


def _band(
    ranks: np.ndarray,
    size: int,
    ends: list[float],
    posterior_variance: np.ndarray,
    inflation: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the median of each order statistic's score, and the two ends of its band.

    `inflation` multiplies the variance that the order statistic has in a simple random sample.
    """
    below, median, above = order_statistic_scores(ranks, size, special.ndtr([-1, 0, 1]).tolist())
    variance = ((above - below) / 2) ** 2
    width = np.sqrt(
        np.maximum(inflation - posterior_variance / variance, inflation * _LEAST_WIDTH**2)
    )
    return median, median + width * (order_statistic_scores(ranks, size, ends) - median)
