"""Value at risk (VaR), expected shortfall (ES), and each holding's contribution to the ES."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.analysis.monte_carlo import Simulated, per_version
from bayesvine.analysis.thinning import DRAWS, simulation_rng
from bayesvine.arguments import Seed, count
from bayesvine.correction import scope
from bayesvine.messages import warn_of
from bayesvine.results.fitted import Fitted, checked_table_fit
from bayesvine.results.model_at_parameters import ModelAtParameters
from bayesvine.risk import lines
from bayesvine.risk.contributions import Split
from bayesvine.risk.holdings import checked_levels, checked_weights
from bayesvine.risk.loss_simulation import DEFAULT_POINTS, LossSimulation, Measure
from bayesvine.risk.scenarios import Paths, under_scenario
from bayesvine.risk.signs import doubts_about_sign
from bayesvine.risk.tails import LossDistribution, Portfolio, TailSampler
from bayesvine.risk.units import Units


def value_at_risk(
    post: Fitted,
    weights: Any,
    level: float | Sequence[float] = 0.99,
    *,
    horizon: int | Sequence[int] = 1,
    predictive: bool = False,
    compound: bool = False,
    draws: int = DRAWS,
    points: int | None = None,
    seed: Seed = None,
    units: str | None = None,
    value: float | None = None,
    given: Mapping[str, Any] | None = None,
) -> Any:
    """Return posterior draws of a portfolio's value at risk (VaR).

    The VaR is the loss that the portfolio exceeds with probability `1 - level`, over the days that
    follow the sample. It is in the data's units, and a loss is positive. Each posterior draw of the
    model has its own VaR, which is found by simulation. The spread of these values shows how well
    the data determine the VaR, and `summary` turns them into a credible interval.

    By default the result is corrected for model error, and `attrs["uncorrected"]` has the mean that
    the model alone gives. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to a table of returns, from `fit` or `estimate`.
    weights : mapping or sequence of float
        The holdings, by column name or in column order. The portfolio's return is the weighted sum
        of the columns, and its loss is minus that sum. So columns that are losses already, such as
        claims, need negative weights. Names that a mapping leaves out have weight 0.
    level : float or sequence of float, default 0.99
        The confidence level, which is at least 0.5 and below 1.
    horizon : int or sequence of int, default 1
        The number of days (rows) after the sample over which the loss is summed.
    predictive : bool, default False
        If True, return the VaR of the posterior predictive distribution instead of draws. That is
        one number, in which uncertainty about the parameters counts as risk.
    compound : bool, default False
        If True, take the columns as natural log returns, and use the portfolio's exact log loss
        instead of the weighted sum. With `value`, it is the exact loss in money.
    draws : int, default 400
        How many posterior draws to use. They are spaced evenly along each chain.
    points : int, optional
        The number of simulated paths for each draw, which is rounded up to a power of two. The
        default is 4,096, and more if the simulation error would widen a one-day credible interval.
        In that case a VaR at a single level is found by line sampling, if the loss is smooth
        enough, and `attrs["approximations"]` says so.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed, so that a
        repeated call gives the same result.
    units : {"fraction", "percent"}, optional
        The units of the returns, which matter only with `compound` or `value`. By default the
        returns are taken as fractions.
    value : float, optional
        The portfolio's value in money. If it is given, the loss is in money too, and the weights
        are shares of this value.
    given : mapping, optional
        A scenario to condition on. It maps any variables or covariates to a value or a
        `(low, high)` interval, in the data's units. A condition on a variable holds on the first
        day, and one on a covariate holds on every day. Covariates that are left out are drawn from
        the sample's rows.

    Returns
    -------
    DataArray or float
        Draws with the dimensions `chain` and `draw`. A sequence of horizons or of levels adds the
        dimension `horizon` or `level`. `attrs["simulation_error"]` is the standard error of the
        simulation. If the rows have dates, the loss is for the days after `attrs["as_of"]`. With
        `predictive=True` there is no `chain` or `draw`, and a single figure is a float.

    Warns
    -----
    DataWarning
        If the returns or the weights seem to be in other units than `units` and `value` imply,
        or if the weighted sum is hardly ever negative, as a sum of claims is.

    See Also
    --------
    expected_shortfall : The mean loss beyond the VaR.
    backtest : Tests of the VaR out of sample.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=200, seed=1)
    >>> var = bv.value_at_risk(post, {"DAX": 0.6, "FTSE": 0.4}, level=0.95, draws=40)
    >>> var.dims
    ('chain', 'draw')
    >>> round(float(var.mean()))  # a loss in percent, as the returns are in percent
    2

    References
    ----------
    McNeil, A. J., Frey, R. and Embrechts, P. (2015). Quantitative Risk Management: Concepts,
    Techniques and Tools. Princeton University Press.

    Koutsourelakis, P. S., Pradlwarter, H. J. and Schuëller, G. I. (2004). Reliability of
    structures in high dimensions, part I: algorithms and applications. Probabilistic
    Engineering Mechanics 19, 409-417.
    """
    portfolio = _portfolio(post, weights, compound, units, value)
    return _risk_measure(
        LossDistribution.value_at_risk,
        post,
        portfolio,
        level,
        horizon,
        predictive,
        draws,
        points,
        seed,
        given,
    )


def expected_shortfall(
    post: Fitted,
    weights: Any,
    level: float | Sequence[float] = 0.99,
    *,
    horizon: int | Sequence[int] = 1,
    predictive: bool = False,
    compound: bool = False,
    draws: int = DRAWS,
    points: int | None = None,
    seed: Seed = None,
    units: str | None = None,
    value: float | None = None,
    given: Mapping[str, Any] | None = None,
) -> Any:
    """Return posterior draws of a portfolio's expected shortfall (ES).

    The ES is the mean loss in the worst `1 - level` of outcomes, that is, beyond the value at risk.
    It is also called the conditional value at risk (CVaR). It is in the data's units, and a loss is
    positive. The arguments are those of `value_at_risk`, which describes them in more detail.

    By default the result is corrected for model error, and `attrs["uncorrected"]` has the mean that
    the model alone gives. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to a table of returns, from `fit` or `estimate`.
    weights : mapping or sequence of float
        The holdings, by column name or in column order. Names that are left out have weight 0.
    level : float or sequence of float, default 0.99
        The confidence level, which is at least 0.5 and below 1.
    horizon : int or sequence of int, default 1
        The number of days (rows) after the sample over which the loss is summed.
    predictive : bool, default False
        If True, return the ES of the posterior predictive distribution instead of draws.
    compound : bool, default False
        If True, take the columns as natural log returns, and use the portfolio's exact log loss.
    draws : int, default 400
        How many posterior draws to use.
    points : int, optional
        The number of simulated paths for each draw. The default is 4,096, and more if the
        simulation error would widen a one-day credible interval.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed.
    units : {"fraction", "percent"}, optional
        The units of the returns, for `compound` and `value`. By default they are fractions.
    value : float, optional
        The portfolio's value in money. If it is given, the loss is in money too.
    given : mapping, optional
        A scenario to condition on: a value or a `(low, high)` interval for any variables or
        covariates.

    Returns
    -------
    DataArray or float
        Draws with the dimensions `chain` and `draw`, and with `horizon` or `level` if that
        argument is a sequence. `attrs["simulation_error"]` is the standard error of the simulation.
        With `predictive=True` there is no `chain` or `draw`, and a single figure is a float.

    Raises
    ------
    ValueError
        If `compound` is True and the portfolio has short or leveraged holdings. Its value can then
        reach zero, so the expected log loss is infinite.

    See Also
    --------
    risk_contributions : The part of the ES that comes from each holding.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=200, seed=1)
    >>> weights = {"DAX": 0.6, "FTSE": 0.4}
    >>> es = bv.expected_shortfall(post, weights, level=0.95, predictive=True, draws=40)
    >>> round(es)
    3
    >>> es > bv.value_at_risk(post, weights, level=0.95, predictive=True, draws=40)
    True

    References
    ----------
    Acerbi, C. and Tasche, D. (2002). On the coherence of expected shortfall. Journal of Banking
    and Finance 26, 1487-1503.
    """
    portfolio = _portfolio(post, weights, compound, units, value)
    if compound and (portfolio.weights.min() < 0 or portfolio.weights.sum() > 1 + 1e-9):
        raise ValueError(
            "with short or leveraged holdings, wealth can reach zero, so the expected log loss "
            "is infinite; use compound=False, or value_at_risk"
        )
    measure = LossDistribution.expected_shortfall
    return _risk_measure(
        measure, post, portfolio, level, horizon, predictive, draws, points, seed, given
    )


def risk_contributions(
    post: Fitted,
    weights: Any,
    level: float = 0.99,
    *,
    horizon: int = 1,
    draws: int = DRAWS,
    points: int | None = None,
    seed: Seed = None,
    units: str | None = None,
    value: float | None = None,
    given: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Return posterior draws of each holding's contribution to the expected shortfall (ES).

    A holding's contribution is its mean loss in the outcomes in which the whole portfolio loses
    more than its value at risk. The contributions add up to the portfolio's ES. A holding that
    gains in those outcomes, such as a hedge, has a negative contribution.

    By default the result is corrected for model error, and `attrs["uncorrected"]` has the mean that
    the model alone gives. See `model_error` in `fit`.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit to a table of returns, from `fit` or `estimate`.
    weights : mapping or sequence of float
        The holdings, by column name or in column order. Names that are left out have weight 0.
    level : float, default 0.99
        The confidence level of the ES.
    horizon : int, default 1
        The number of days (rows) after the sample over which the loss is summed.
    draws : int, default 400
        How many posterior draws to use.
    points : int, optional
        The number of simulated paths for each draw. The default is 4,096.
    seed : int or numpy.random.Generator, optional
        The seed of the simulation. By default it is derived from the fit's seed.
    units : {"fraction", "percent"}, optional
        The units of the returns, for `value`. By default they are fractions.
    value : float, optional
        The portfolio's value in money. If it is given, the contributions are in money too.
    given : mapping, optional
        A scenario to condition on, as in `value_at_risk`.

    Returns
    -------
    DataArray
        Draws with the dimensions `chain`, `draw` and `variable`. `attrs["simulation_error"]` is the
        standard error of the simulation, by variable.

    Examples
    --------
    With equal weights, the DAX contributes the most, since it is the most volatile.

    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=200, seed=1)
    >>> parts = bv.risk_contributions(post, [1 / 3, 1 / 3, 1 / 3], level=0.95, draws=40)
    >>> parts.mean(["chain", "draw"]).to_series().idxmax()
    'DAX'

    References
    ----------
    McNeil, A. J., Frey, R. and Embrechts, P. (2015). Quantitative Risk Management: Concepts,
    Techniques and Tools. Princeton University Press.
    """
    portfolio = _portfolio(post, weights, False, units, value)
    rng = simulation_rng(post.contents, seed)
    thinned, outlook = under_scenario(post, given, draws, rng)
    levels = checked_levels(float(level))
    names = post.structure.names
    sampler = TailSampler.aimed(portfolio, thinned, horizon, level, rng, outlook)

    allowance = scope.for_sum(post.contents, portfolio.weights, outlook.given, horizon)
    split = Split.of(post.contents, portfolio, outlook, allowance)

    def contributions(draw: ModelAtParameters, paths: Paths) -> np.ndarray:
        return split.contributions(draw, paths, levels)

    size = DEFAULT_POINTS if points is None else points
    result = per_version(thinned, contributions, partial(sampler.paths, size), rng)
    shape = (len(names),)
    post.contents.warn_of_long_horizon(horizon)
    attrs = result.attrs(shape) | portfolio.units.attrs | post.contents.forecast_attrs(horizon)
    attrs |= allowance.attrs(result.values, result.uncorrected, shape, *outlook.notes)
    return thinned.labelled(result.values, "contribution", {"variable": names}, **attrs)


def _portfolio(post: Fitted, weights: Any, compound: bool, units: Any, value: Any) -> Portfolio:
    """Return the portfolio that the user's arguments describe, after checking them."""
    held = checked_weights(weights, checked_table_fit(post).structure.names)
    scale = Units.of(post.contents.data.loc[:, held != 0], units, value, compound)
    scale.check_weights(held)
    warn_of(doubts_about_sign(post.contents.data, held))
    return Portfolio(held, compound, scale)


def _risk_measure(
    measure: Measure,
    post: Fitted,
    portfolio: Portfolio,
    level: Any,
    horizon: Any,
    predictive: bool,
    draws: int,
    points: int | None,
    seed: Seed,
    given: Mapping[str, Any] | None,
) -> Any:
    """Return the labelled result of `value_at_risk` or `expected_shortfall`."""
    rng = simulation_rng(post.contents, seed)
    thinned, outlook = under_scenario(post, given, draws, rng)
    levels = checked_levels(level)
    horizons = [count(days, "horizon") for days in np.ravel(horizon).tolist()]
    dims = {"horizon": horizons} if np.ndim(horizon) else {}
    dims |= {"level": levels.tolist()} if np.ndim(level) else {}
    shape = tuple(map(len, dims.values()))
    allowances = {
        days: scope.for_sum(post.contents, portfolio.weights, outlook.given, days)
        for days in sorted(horizons)
    }
    simulation = partial(LossSimulation, measure, portfolio, levels, thinned, outlook, points, rng)
    simulations = [simulation(days, allowances[days]) for days in horizons]
    # The shortest horizon speaks for all, except for any that are too long to be corrected.
    allowance, *longer = allowances.values()
    notes = outlook.notes + list({each.note for each in longer} - {allowance.note})
    post.contents.warn_of_long_horizon(horizons)
    labels = portfolio.units.attrs | post.contents.forecast_attrs(horizons)
    labels |= allowances[max(horizons)].refusal

    if predictive:
        versions = np.stack([each.predictive()[[0, -1]] for each in simulations], axis=1)
        values = versions[0].reshape(shape)
        attrs = post.contents.attrs(*notes, allowance.note) | labels
        attrs |= {"uncorrected": versions[-1].reshape(shape)} if allowance.is_applied else {}
        figures = xr.DataArray(values, dims, list(dims), measure.__name__, attrs)
        return figures if dims else float(figures)

    results, used_lines = zip(*(each.by_draw() for each in simulations), strict=True)
    joined = Simulated(*(np.concatenate(parts, axis=-1) for parts in zip(*results, strict=True)))
    notes += [lines.APPROXIMATION] * any(used_lines)
    attrs = joined.attrs(shape) | labels
    attrs |= allowance.attrs(joined.values, joined.uncorrected, shape, *notes)
    return thinned.labelled(joined.values, measure.__name__, dims, **attrs)
