"""Plots that check the margins: their residuals, and their fitted laws."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from bayesvine.analysis.checks.margin_quantiles import MarginQuantiles, order_statistic_scores
from bayesvine.analysis.in_sample import residuals
from bayesvine.design.persistence import autocorrelations
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted, checked_fit

_MOST_VARIABLES = 20
_LAGS = 20
_MOST_DOTS = 400  # in a detrended Q-Q plot
_PANELS = {  # each column's heading, and the label of its x-axis
    "Residuals": "row",
    "Detrended normal\nQ-Q plot": "normal quantile",
    "Autocorrelation\nof residuals": "lag",
    "Autocorrelation of\nsquared residuals": "lag",
}
_QQ_AXES = {
    "data": ("fitted quantile", "observed value"),
    "standardised": ("fitted quantile", "standardised residual"),
    "quantile": ("standard normal quantile", "quantile residual"),
    "randomised": ("standard normal quantile", "randomised quantile residual"),
}


def plot_margins(post: Fitted, variables: Sequence[str] | None = None) -> np.ndarray:
    """Plot four checks of each margin's residuals, with one row of panels for each variable.

    The first panel shows the residuals in the order of the rows. The second is a detrended normal
    Q-Q plot of their normal scores: each sorted score minus its median under the model. It is left
    empty for a margin that uses ranks. The last two show the autocorrelations of the residuals and
    of their squares, which reveal serial dependence and volatility clustering.

    The residuals are computed at the posterior medians of the parameters. The grey bands are
    pointwise 95% intervals that treat those parameters as known, so a correct margin stays within
    them at 95% of the points or more.

    Parameters
    ----------
    post : Posterior or Estimate
        The fit. For `fit_series`, the residuals are what the earlier values leave unexplained.
    variables : sequence of str, optional
        The variables to show. The default is the first 20.

    Returns
    -------
    ndarray of Axes
        Of shape (variables, 4).

    See Also
    --------
    plot_qq : A closer look at one margin's law.
    margin_summary : P-values for the same checks.

    References
    ----------
    van Buuren, S. and Fredriks, M. (2001). Worm plot: a simple diagnostic device for modelling
    growth reference curves. Statistics in Medicine 20, 1259-1277.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-500:]
    >>> axes = bv.plot_margins(bv.estimate(returns, margins="garch", families="gaussian"))
    >>> axes.shape
    (2, 4)
    >>> plt.close(axes[0, 0].figure)
    """
    names = checked_fit(post).contents.variables
    by_column = residuals(post)
    columns = style.positions(names, variables, _MOST_VARIABLES)
    axes = style.panels(len(columns), 4, 9, 0.9 + 1.05 * len(columns), sharex="col")
    for (series_ax, qq_ax, plain_ax, squares_ax), j in zip(axes, columns, strict=True):
        values, scores = by_column[j]
        series_ax.plot(values, color=style.BLUE, linewidth=0.4, rasterized=True)
        series_ax.set_ylabel(
            style.Labels(names).all[j], rotation=0, ha="right", va="center", fontsize=9
        )
        _draw_detrended_qq(qq_ax, scores, post.contents.design.margin_inflation)
        _draw_autocorrelations(plain_ax, values)
        _draw_autocorrelations(squares_ax, (values - values.mean()) ** 2)
    for ax in axes.flat:
        style.panel(ax).tick_params(labelsize=style.SMALL - 1)
    for top, bottom, (heading, label) in zip(axes[0], axes[-1], _PANELS.items(), strict=True):
        top.set_title(heading, fontsize=9)
        bottom.set_xlabel(label, fontsize=9)
    subset = style.subset_note(len(columns), len(names), "variables")
    style.figure_title(axes[0, 0], f"Checks of the margins{subset}")
    return axes


def _draw_detrended_qq(ax: Axes, scores: np.ndarray | None, inflation: float) -> None:
    if scores is None:
        ax.text(0.5, 0.5, "no law to check", ha="center", color=style.GREY, transform=ax.transAxes)
        ax.set_axis_off()
        return
    size = len(scores)
    ranks = np.unique(np.ceil(size * special.ndtr(np.linspace(-5, 5, _MOST_DOTS)))).astype(int)
    low, median, high = order_statistic_scores(ranks, size, [0.025, 0.5, 0.975])
    ax.fill_between(
        median, *np.sqrt(inflation) * (np.array([low, high]) - median), color=style.PALE
    )
    ax.plot(median, np.sort(scores)[ranks - 1] - median, ".", color=style.BLUE, ms=2)


def _draw_autocorrelations(ax: Axes, values: np.ndarray) -> None:
    correlations = autocorrelations(values)[1 : min(_LAGS, len(values) // 4) + 1]
    limit = 1.96 / np.sqrt(len(values))
    ax.axhspan(-limit, limit, color=style.PALE)
    ax.vlines(np.arange(len(correlations)) + 1, 0, correlations, color=style.BLUE)


def plot_qq(post: Fitted, variable: str, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot one variable's sorted values against the quantiles of its fitted margin (a Q-Q plot).

    Points near the diagonal mean that the margin fits. The plot is most sensitive in the tails: if
    they are heavier than the model's, the points bend below the band on the left and above it on
    the right. The plotted values depend on the margin:

    - For one continuous law, they are the data, in their own units.
    - Under a filter such as GARCH, they are the standardised residuals.
    - With covariates, each row has its own law, so they are quantile residuals: the normal scores
      of the rows' fitted probabilities, which should be standard normal.
    - With counts, zero inflation or censoring, they are randomised quantile residuals, whose
      probability is drawn from the interval that each value stands for. The same data always
      give the same draws.

    The band is pointwise. Under a correct model, each point lies inside it with a probability of
    about `prob`. Neighbouring points move together, so a short run just outside is no cause for
    alarm. The band is the Beta interval of each order statistic, narrowed by that statistic's
    posterior variance, because a law that was fitted to the data lies closer to them than the true
    law does. For an estimate, Laplace's approximation supplies that variance; under
    `method="mle"` with strong dependence, the band is then somewhat too narrow.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit of several variables. Fitted quantiles and residuals are posterior medians.
    variable : str
        The variable to check. Its missing values are left out. Of over 2,000 values, the 500 in
        each tail are drawn, and 1,000 that are evenly spaced in rank.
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
        If the margin uses ranks, and so has no law to check, or if the fit is of one series.

    See Also
    --------
    plot_pp : The same comparison on the scale of probabilities.
    plot_margins : A quick look at every margin, and at its autocorrelations.

    References
    ----------
    Wilk, M. B. and Gnanadesikan, R. (1968). Probability plotting methods for the analysis of data.
    Biometrika 55, 1-17.

    Dunn, P. K. and Smyth, G. K. (1996). Randomized quantile residuals. Journal of Computational and
    Graphical Statistics 5, 236-244.

    Examples
    --------
    The DAX's worst standardised residual is far beyond what normal innovations allow:

    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]]
    >>> fit = bv.estimate(returns, margins=bv.Margin(volatility="garch"), families="gaussian")
    >>> ax = bv.plot_qq(fit, "DAX")
    >>> fitted, observed = ax.lines[0].get_xydata()[0]
    >>> round(float(fitted)), bool(observed < -10)
    (-3, True)
    >>> plt.close(ax.figure)
    """
    column = style.position(checked_fit(post).contents.variables, variable)
    quantiles = MarginQuantiles.of(post, column, prob)
    ax = _draw_against_diagonal(ax, *quantiles.on_own_scale(), prob)
    x_label, y_label = _QQ_AXES[quantiles.scale]
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.locator_params(nbins=6)
    style.title(ax, f"Q-Q plot of {style.Labels(post.contents.variables).all[column]}")
    return ax


def plot_pp(post: Fitted, variable: str, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot one variable's fitted probabilities against its empirical ones (a P-P plot).

    A point's height is the fitted distribution function at one of the sorted values, which is its
    probability integral transform. Points near the diagonal mean that the margin fits. The plot is
    most sensitive in the centre of the distribution, whereas `plot_qq` is so in the tails.

    The points and the pointwise band are those of `plot_qq`, on the scale of probabilities. So
    filters, covariates, counts, censoring and missing values are treated as they are there.

    Parameters
    ----------
    post : Posterior or Estimate
        A fit of several variables.
    variable : str
        The variable to check.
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
        If the margin uses ranks, and so has no law to check, or if the fit is of one series.

    References
    ----------
    Wilk, M. B. and Gnanadesikan, R. (1968). Probability plotting methods for the analysis of data.
    Biometrika 55, 1-17.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import matplotlib.pyplot as plt
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-300:]
    >>> ax = bv.plot_pp(bv.estimate(returns, margins="normal", families="gaussian"), "DAX")
    >>> ax.get_title()
    'P-P plot of DAX'
    >>> plt.close(ax.figure)
    """
    column = style.position(checked_fit(post).contents.variables, variable)
    quantiles = MarginQuantiles.of(post, column, prob)
    scores = quantiles.observed, quantiles.expected, quantiles.band
    observed, expected, band = map(special.ndtr, scores)
    ax = _draw_against_diagonal(ax, observed, expected, band, prob)
    y_label = "fitted probability" + (", randomised" if quantiles.scale == "randomised" else "")
    ax.set(xlabel="empirical probability", ylabel=y_label, xlim=(0, 1), ylim=(0, 1), aspect=1)
    style.title(ax, f"P-P plot of {style.Labels(post.contents.variables).all[column]}")
    return ax


def _draw_against_diagonal(
    ax: Axes | None, observed: np.ndarray, expected: np.ndarray, band: np.ndarray, prob: float
) -> Axes:
    """Draw the points, the diagonal and the band. Points outside the band are crosses."""
    ax = style.panel(ax, 5, 4.8)
    shading = ax.fill_between(expected, *band, color=style.SKY, alpha=0.45, linewidth=0)
    is_outside = (observed < band[0]) | (observed > band[1])
    (dots,) = ax.plot(expected, observed, ".", color=style.BLUE, ms=4, mew=0, zorder=3)
    (outside,) = ax.plot(
        expected[is_outside], observed[is_outside], "x", color=style.RED, ms=3, mew=0.5, zorder=4
    )
    dots.set_markevery((~is_outside).tolist())
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=style.GREY, linewidth=0.6)
    # The points follow the diagonal, so the upper left corner is free.
    labels = f"pointwise {style.percent(prob)} band", "inside the band", "outside the band"
    ax.legend(
        [shading, dots, outside], labels, loc="upper left", frameon=False, fontsize=style.SMALL
    )
    return ax
