"""The joint density of an edge's two variables on a grid, for each of some posterior draws.

It is the pair copula's density times the densities of the two margins (Sklar, 1959).
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayesvine.analysis.in_sample import edge_scores, typical_margins
from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.results.fitted import Fitted
from bayesvine.vines.edges import parse_label
from bayesvine.vines.wiring import ONE_EDGE, VineWiring

SCORES = np.linspace(-4.0, 4.0, 121)
"""The normal scores at which a density is computed along each axis."""

_DRAWS = 200
_HALF_STEP = 1e-3  # of the central difference that gives a margin's density, in normal scores


class EdgeDensity(NamedTuple):
    """A joint density on a grid, and the observations to draw it over.

    Attributes
    ----------
    x, y : ndarray
        The grid's nodes for the edge's first and second variable.
    densities : ndarray
        By draw, node of `y` and node of `x`.
    areas : ndarray
        The area that each point of the grid stands for, up to a constant factor.
    points : ndarray
        The observations, by variable and row.
    is_censored : ndarray
        Whether either value of each of those rows is censored.
    is_standardised : tuple of bool
        Whether each variable is shown as a filter's standardised residuals.
    """

    x: np.ndarray
    y: np.ndarray
    densities: np.ndarray
    areas: np.ndarray
    points: np.ndarray
    is_censored: np.ndarray
    is_standardised: tuple[bool, ...] = (False, False)


def on_normal_scale(post: Fitted, edge: str) -> EdgeDensity:
    """Return the density of the edge's copula with standard normal margins."""
    copulas = _PairCopulaDraws(post, edge)
    of_margins = np.outer(*stats.norm.pdf([SCORES, SCORES]))
    densities = np.array([copulas.density(place, SCORES, SCORES) for place in copulas.places])
    points = edge_scores(post, edge)
    is_censored = np.zeros(points.shape[1], bool)
    areas = np.ones(of_margins.shape)
    return EdgeDensity(SCORES, SCORES, densities * of_margins, areas, points, is_censored)


def on_data_scale(post: Fitted, edge: str) -> EdgeDensity:
    """Return the density in the data's units, or in those of a filter's standardised residuals."""
    names, conditioning = parse_label(edge)
    if conditioning:
        raise ValueError(
            f"the edge {edge!r} is conditional on other variables, so it has no single density on "
            "the data's scale; choose an edge of the first tree, or use scale='normal'"
        )
    copulas = _PairCopulaDraws(post, edge)
    first, second = (_Axis(post, name) for name in names)
    densities = []
    for place in copulas.places:
        x_scores, x_density = first.scores_and_density(place)
        y_scores, y_density = second.scores_and_density(place)
        of_copula = copulas.density(place, x_scores, y_scores)
        densities.append(of_copula * np.outer(y_density, x_density))

    points = np.array([first.sample, second.sample])
    is_complete = np.isfinite(points).all(axis=0)
    return EdgeDensity(
        first.nodes,
        second.nodes,
        np.array(densities),
        np.outer(second.widths, first.widths),
        points[:, is_complete],
        (first.is_censored | second.is_censored)[is_complete],
        (first.is_standardised, second.is_standardised),
    )


def highest_density_levels(
    density: np.ndarray, masses: tuple[float, ...], areas: np.ndarray | float = 1.0
) -> list[float]:
    """Return the heights above which a density on a grid holds these masses, in increasing order.

    Their contours bound the highest density regions of Hyndman (1996).
    """
    highest_first = np.argsort(density, axis=None)[::-1]
    cumulative = (density * areas).ravel()[highest_first].cumsum()
    last_inside = np.searchsorted(cumulative / cumulative[-1], masses)
    return np.unique(density.ravel()[highest_first][last_inside]).tolist()


class _PairCopulaDraws:
    """An edge's pair copula at `places`: the chain and draw of some of the draws that have it."""

    def __init__(self, post: Fitted, edge: str) -> None:
        draws = post.contents.draws.sel(edge=[edge])
        self._families = draws["family"].values
        self._params = draws["params"].values
        self._wiring = VineWiring(ONE_EDGE, post.contents.dependence.candidates.choices)
        # With a learnt structure, some draws do not have the edge.
        present = [(int(c), int(d)) for c, d in np.argwhere(self._families[..., 0] >= 0)]
        self.places = present[:: -(-len(present) // _DRAWS)]

    def density(self, place: tuple[int, int], x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the copula's density on the grid of these normal scores, by `y` and `x`."""
        grid = np.stack(np.meshgrid(x, y)).reshape(2, -1)
        found = self._wiring.evaluate(self._families[place], self._params[place], grid)
        return np.exp(found.log_density).reshape(len(y), len(x))


class _Axis:
    """One variable's side of the grid, and its observations.

    The nodes are quantiles of the fitted margin. So they lie inside its support, and are close
    together where its density is high, however heavy its tails are.
    """

    def __init__(self, post: Fitted, name: str) -> None:
        position = post.structure.names.index(name)
        contents = self._contents = post.contents
        past = contents.dependence.past
        # In a fit of one series, all the lags share one margin.
        self._column = 0 if past else position
        margin = contents.margins[self._column]
        if margin.traits.is_ranked or (past and contents.draw().scale == "copula"):
            raise _no_density(name, "uses ranks", ", or fit a parametric margin such as 'skewt'")
        params = typical_margins(contents)[self._column]
        law = contents.draw().margins.columns[0] if past else margin.at_parameters(params)
        if law.predictors:
            raise _no_density(name, "depends on covariates")
        values = past.windows(contents.series)[position] if past else margin.values
        if np.ptp(law.on_next_day().ends(values[np.isfinite(values)]), axis=0).any():
            raise _no_density(name, "is discrete or zero-inflated")

        self.is_standardised = margin.traits.has_filter
        self.sample = values
        if self.is_standardised:
            location, scale = margin.rolling(params)
            self.sample = (values - location) / scale
        self.is_censored = np.zeros(len(values), bool)
        for flag in law.flags:
            self.is_censored |= contents.table[flag].to_numpy() == 1
        if contents.design.is_weighted:
            rows = contents.design.representative_rows()
            self.sample, self.is_censored = self.sample[rows], self.is_censored[rows]

        scores = np.concatenate([SCORES - _HALF_STEP, SCORES + _HALF_STEP])
        ends = law.innovations(scores) if self.is_standardised else law.values(scores[None])
        below, above = ends.reshape(2, -1)
        is_distinct = below < above  # rounding can merge quantiles at the end of a support
        self._ends = np.concatenate([below[is_distinct], above[is_distinct]])
        self.nodes = (below + above)[is_distinct] / 2
        self.widths = (above - below)[is_distinct]

    def scores_and_density(self, place: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes' normal scores and the margin's density there, under one draw."""
        law = self._law(place)
        values = self._ends
        if self.is_standardised:
            location, scale = law.rolling(np.zeros(1))
            values = location + scale * values
        below, above = law.on_next_day().ends(values)[0].reshape(2, -1)
        scores = (below + above) / 2
        return scores, (special.ndtr(above) - special.ndtr(below)) / self.widths

    def _law(self, place: tuple[int, int]) -> MarginAtParameters:
        if self._contents.dependence.past:
            return self._contents.draw(*place).margins.columns[0]
        params = self._contents.margin_params(*place)[self._column]
        return self._contents.margins[self._column].at_parameters(params)


def _no_density(name: str, reason: str, remedy: str = "") -> ValueError:
    return ValueError(
        f"the margin of {name!r} {reason}, so there is no single density on the data's scale; use "
        f"scale='normal'{remedy}"
    )
