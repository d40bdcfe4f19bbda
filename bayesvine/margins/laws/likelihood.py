"""The likelihood of a `Law`, in variables x that are standard normal under the prior.

Few cdfs have derivatives in their shape parameters in closed form, so finite differences are used.
They are taken in the few parameters of a row's own distribution. The chain rule then gives the
derivatives in the slopes, so the cost hardly grows with the number of covariates.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from bayesvine.margins.block import Gradient
from bayesvine.margins.coordinates import Coordinate, fraction, prior_table
from bayesvine.margins.laws.registry import LINKS, spread_of
from bayesvine.margins.laws.regression import ZERO_SHARE, Cases, LawOnRows
from bayesvine.margins.likelihood import Likelihood
from bayesvine.numerics.quantiles import KNOTS, PIECES, look_up, position_of, quantities_at

_SLOPE_SD = 2.5  # the prior sd of the effect of one sd of a covariate, on the link's scale
_NUDGE = 1e-7  # the finite-difference step in x


class Linearised(NamedTuple):
    """The terms of the likelihood at one x, and their derivatives.

    Attributes
    ----------
    terms : ndarray
        The lower ends, upper ends and log-likelihoods of the distinct rows, with shape (3, rows).
    slopes : ndarray
        The derivatives of `terms` in each parameter of a row's distribution, along the first axis.
        The first parameter is on the link's scale.
    rates : ndarray
        The derivatives of the coordinates in x, with x along the first axis.
    log_share : float
        The log of the prior probability of the shapes under which all values are possible.
    by_x : ndarray
        The gradient of `log_share`.
    """

    terms: np.ndarray
    slopes: np.ndarray
    rates: np.ndarray
    log_share: float
    by_x: np.ndarray


@dataclass(frozen=True, eq=False)
class LawLikelihood(Likelihood):
    """The likelihood of a `Law`. Its coordinates are the law's parameters, and then the slopes.

    The first parameter is that of a row with unit exposure and with every covariate at its mean.
    """

    regression: LawOnRows
    cases: Cases
    priors: Mapping[str, Any]
    weights: np.ndarray

    tolerance = 1e-12

    @cached_property
    def _distinct(self) -> tuple[Cases, np.ndarray]:
        return self.cases.distinct()

    @cached_property
    def _copies(self) -> np.ndarray:
        """The total weight of each distinct row."""
        return np.bincount(self._distinct[1], self.weights)

    @cached_property
    def _means(self) -> np.ndarray:
        return self.cases.design.mean(axis=1)

    @cached_property
    def coordinates(self) -> dict[str, Coordinate]:
        regression, values = self.regression, self.cases.values
        coordinates = regression.distribution.coordinates(values / np.exp(self.cases.log_exposure))
        if regression.law.zero_inflated:
            coordinates[ZERO_SHARE] = fraction(start=np.clip((values == 0).mean() / 2, 0.01, 0.99))
        in_data_units = regression.law.name in ("normal", "student", "gev")
        unit = _SLOPE_SD * (spread_of(values) if in_data_units else 1.0)
        for name, row in zip(regression.slope_names, self.cases.design, strict=True):
            is_indicator = np.isin(row, [0, 1]).all()
            coordinates[name] = Coordinate(
                stats.norm(0, unit / (1.0 if is_indicator else row.std()))
            )
        return coordinates

    @cached_property
    def _parameter_count(self) -> int:
        """The number of parameters of a row's distribution, which excludes the slopes."""
        return len(self.coordinates) - len(self._means)

    @cached_property
    def tables(self) -> np.ndarray:
        return np.array(
            [
                prior_table(name, coordinate, self.priors)
                for name, coordinate in self.coordinates.items()
            ]
        )

    @property
    def start(self) -> np.ndarray:
        pairs = zip(self.tables, self.coordinates.values(), strict=True)
        guesses = [
            0 if coordinate.start is None else position_of(table, coordinate.start)
            for table, coordinate in pairs
        ]
        return np.clip(guesses, -3, 3).astype(float)

    @cached_property
    def offset(self) -> float:
        return -self.loglik(self.start)[0]

    def predictor(self, coordinates: np.ndarray, cases: Cases) -> np.ndarray:
        """Return the linear predictor: each row's first parameter, on the link's scale.

        The first axis of `coordinates` is the coordinate, and any second axis is the draw.
        """
        link = LINKS[self.regression.distribution.link][0]
        slopes = coordinates[self._parameter_count :].T
        moved = slopes @ (cases.design - self._means[:, None]) + cases.log_exposure
        return link(coordinates[0])[..., None] + moved

    def of_rows(self, params: Mapping[str, float], cases: Cases) -> list[Any]:
        """Return the rows' parameters as `LawOnRows` takes them, from one draw's `params`."""
        coordinates = np.array([params[name] for name in self.coordinates])
        if not self.regression.law._predictors:
            return coordinates.tolist()
        first = self.regression.linked(self.predictor(coordinates, cases))
        return [first, *coordinates[1 : self._parameter_count]]

    def _coordinates_at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates, with shape (coordinates, draws), and each draw's `log_share`.

        The support of a GEV or generalised Pareto law depends on its shape. The shape's x is then
        mapped onto only those shapes under which all values are possible, so that the sampler never
        meets a region of zero density. `log_share` corrects the prior for that.
        """
        coordinates = _looked_up(self.tables, x)
        limits_of = self.regression.distribution.shape_limits
        if limits_of is None:
            return coordinates, np.zeros(len(x))
        cases = self._distinct[0]
        shape = self._parameter_count - 1 - self.regression.law.zero_inflated
        first = self.regression.linked(self.predictor(coordinates, cases))
        least, most = limits_of(cases.values, first, *coordinates[1:shape, :, None])
        least = np.where(cases.is_left_censored, -np.inf, least).max(axis=1)
        most = np.where(cases.is_right_censored, np.inf, most).min(axis=1)
        low, high = special.ndtr(np.interp([least, most], self.tables[shape, :, 3], KNOTS[:-1]))
        share = np.maximum(high - low, 1e-300)
        allowed = special.ndtri(low + share * special.ndtr(x[:, shape]))
        coordinates[shape] = _looked_up(self.tables[[shape]], allowed[:, None])[0]
        return coordinates, np.log(share)

    def parameters(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return self._named(self._coordinates_at(x)[0])

    def log_prior_terms(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return each coordinate's log prior density.

        A shape's x may cover only part of its prior, so the coordinates are first mapped back to
        the x of the unrestricted prior.
        """
        each = zip(self.tables, self._coordinates_at(x)[0], strict=True)
        unrestricted = [np.interp(values, table[:, 3], KNOTS[:-1]) for table, values in each]
        return super().log_prior_terms(np.transpose(unrestricted))

    def prior_parameters(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return self._named(quantities_at(self.tables, x))

    def _named(self, coordinates: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.coordinates, coordinates, strict=True))

    @np.errstate(all="ignore")
    def linearised(self, x: np.ndarray) -> Linearised:
        """Return the terms at x and their derivatives, from one batch of evaluations."""
        cases = self._distinct[0]
        count = self._parameter_count
        # The first column is at x, and each of the others has one element of x nudged.
        nudged, log_shares = self._coordinates_at(x + _NUDGE * np.eye(len(x) + 1, len(x), -1))
        predictor = self.predictor(nudged[:, 0], cases)
        nudged[0] = LINKS[self.regression.distribution.link][0](nudged[0])
        changes = (nudged[:, 1:] - nudged[:, :1]).T
        steps = np.where(changes.diagonal() > 0, changes.diagonal(), _NUDGE)[:count]
        # Likewise, evaluate the rows at their parameters, and with each parameter moved in turn.
        moves = np.eye(count + 1, count, -1).T[..., None] * steps[:, None, None]
        others = nudged[1:count, 0, None, None] + moves[1:]
        parameters = [self.regression.linked(predictor + moves[0]), *others]
        ends, log_likelihood = self.regression.cells(cases, parameters)
        terms = np.stack([*ends, log_likelihood], axis=1)
        slopes = (terms[1:] - terms[0]) / steps[:, None, None]
        by_x = (log_shares[1:] - log_shares[0]) / _NUDGE
        return Linearised(terms[0], slopes, changes / _NUDGE, log_shares[0], by_x)

    def value(self, at: Linearised) -> float:
        return at.terms[2] @ self._copies

    def gradient(self, at: Linearised, by_end: np.ndarray | None = None) -> np.ndarray:
        """Return the gradient in x of the log-likelihood, plus that of `sum(by_end * ends)`."""
        cases, members = self._distinct
        by_parameter = at.slopes[:, 2] * self._copies
        for end, slope in enumerate(() if by_end is None else by_end):
            by_parameter += at.slopes[:, end] * np.bincount(members, slope)
        by_slope = (cases.design - self._means[:, None]) @ by_parameter[0]
        return at.rates @ np.append(by_parameter.sum(axis=1), by_slope)

    def loglik(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        at = self.linearised(x)
        return self.value(at), self.gradient(at)

    def log_posterior(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        _, log_density, gradient = self.evaluate(eta)
        return log_density, gradient(np.empty((0, 0)))

    def evaluate(self, eta: np.ndarray) -> tuple[np.ndarray, float, Gradient]:
        """Return what `MarginBlock.evaluate` does, with both ends of every cell."""
        x = self.x_at(eta)
        at = self.linearised(x)

        def gradient(by_cell: np.ndarray) -> np.ndarray:
            return (self.gradient(at, np.atleast_2d(by_cell)) + at.by_x - x) @ self.root

        ends = at.terms[:2, self._distinct[1]]
        return ends, self.value(at) + at.log_share - x @ x / 2, gradient


def _looked_up(tables: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return `quantities_at(tables, x)`, by a plain loop if x is too small to repay its set-up."""
    if x.size > PIECES:
        return quantities_at(tables, x)
    pairs = zip(tables, x.T.tolist(), strict=True)
    return np.array([[look_up(table, each)[0] for each in draws] for table, draws in pairs])
