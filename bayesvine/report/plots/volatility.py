"""The plot of volatility forecasts against what happened."""

from typing import Any

from matplotlib.axes import Axes

from bayesvine.arguments import interval_ends
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted, checked_fit
from bayesvine.risk.volatility_paths import conditional_volatility, realized_volatility_forecasts


def plot_volatility(
    post: Fitted,
    variable: str | None = None,
    *,
    new_data: Any = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot one-day-ahead forecasts of volatility against what happened.

    For a fit of one series, which must be the natural log of realized volatility, the dots are the
    realized volatilities. The line is the median of each day's posterior predictive distribution,
    and the band is its `prob` interval, which should hold about that share of the dots.

    For a variable with a volatility filter such as GARCH, the dots are the absolute returns. The
    line is the posterior median of the conditional standard deviation. The band is a credible
    interval for that standard deviation, so most of the dots lie outside it.

    Each day's forecast is conditional on earlier days only. But the parameters were estimated from
    the whole fitted sample, as was a filter's starting variance. So only the days after that
    sample, which come from `new_data` or `update`, are a true test of forecasting.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit of one series, or a fit in which a margin has a volatility filter.
    variable : str, optional
        Which variable to show. The default is the first that has a volatility filter. Leave it out
        for a fit of one series.
    new_data : table or Series, optional
        The rows that follow those the fit has seen, with the same columns and units. Only these
        days are then shown, and they do not change the parameters. By default, the plot shows the
        fitted days and any that `update` has added.
    prob : float, default 0.95
        The probability of the pointwise band.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    Raises
    ------
    ValueError
        If the variable's margin has constant volatility.

    Warns
    -----
    DataWarning
        If a series does not look like a log volatility, or if `new_data` has incomplete rows or
        dates that do not follow on from the fit's.

    See Also
    --------
    forecast_volatility : Draws of the next day's realized volatility.
    plot_backtest : Forecasts of value at risk against the losses.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-600:]
    >>> fit = bv.estimate(returns.iloc[:-100], margins="garch", families="gaussian")
    >>> ax = bv.plot_volatility(fit, "DAX", new_data=returns.iloc[-100:])
    >>> ax.get_title().splitlines()[0]
    'Conditional volatility of DAX, out of sample'
    >>> plt.close(ax.figure)
    """
    low, high = interval_ends(prob)
    contents = checked_fit(post).contents
    if contents.dependence.past:
        if variable is not None:
            style.position(contents.columns.variables, variable)
        path = realized_volatility_forecasts(post, new_data, [low, 0.5, high])
        heading = "One-day-ahead forecasts of realized volatility"
        labels = "realized", "median forecast", f"{style.percent(prob)} predictive interval"
    else:
        filtered = (
            j for j, margin in enumerate(contents.margins) if margin.traits.has_volatility_filter
        )
        column = (
            next(filtered, 0) if variable is None else style.position(contents.variables, variable)
        )
        path = conditional_volatility(post, column, new_data, [low, 0.5, high])
        heading = f"Conditional volatility of {style.Labels(contents.variables).all[column]}"
        labels = "absolute return", "conditional sd", f"{style.percent(prob)} credible interval"

    ax = style.panel(ax, 9, 3.8)
    days = style.time_axis(ax, path.days)
    lower, median, upper = path.quantiles
    (dots,) = ax.plot(days, path.observed, ".", color=style.GREY, ms=4, mew=0, alpha=0.7)
    (line,) = ax.plot(days, median, color=style.BLUE, linewidth=1)
    artists: list[Any] = [dots, line]
    if (lower < upper).any():
        artists.append(ax.fill_between(days, lower, upper, color=style.BLUE, alpha=0.25, lw=0))
    entries = list(zip(artists, labels, strict=False))

    if path.in_sample == 0:
        heading += ", out of sample"
    elif path.in_sample == len(days):
        heading += ", in sample"
    else:
        end = ax.axvline(days[path.in_sample - 1], color="black", linestyle="--", linewidth=0.8)
        entries.append((end, "last fitted day"))
    style.legend(ax, entries)
    ax.set_ylim(bottom=0)
    ax.set_ylabel("volatility")
    style.title(ax, heading, post)
    return ax
