"""Plots of value at risk, stress tests and backtests."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bayesvine.analysis.summaries import summary
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted
from bayesvine.risk.backtest_results import Backtest
from bayesvine.risk.stress import Stress, stress

_MATRIX_TITLES = {
    "company_on_sector": "Impact of a stressed company (0.5 is no impact)",
    "sector_on_sector": "Impact of a stressed sector (0.5 is no impact)",
    "covar": "CoVaR",
}
_MOST_COLUMNS_WITH_INTERVALS = 8
# Red is kept for the violations.
_MODEL_COLOURS = (style.BLUE, style.SKY, style.GREEN, style.ORANGE, style.PURPLE, "black")


def plot_value_at_risk(
    draws: xr.DataArray,
    /,
    *,
    predictive: float | None = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the posterior of a value at risk (VaR) or an expected shortfall, as a histogram.

    A bar under the histogram marks the posterior mean and the `prob` interval. If the draws are
    for several levels or horizons, each gets a histogram of its own.

    Parameters
    ----------
    draws : DataArray
        The result of `value_at_risk` or `expected_shortfall`, for a posterior.
    predictive : float, optional
        A loss to mark with a dashed line, usually that of `value_at_risk(..., predictive=True)`.
    prob : float, default 0.95
        The probability of the equal-tailed interval.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.

    Raises
    ------
    ValueError
        If there is only one draw, as for an `Estimate`. Use the VaR of its `bootstrap()` instead.
    """
    if not isinstance(draws, xr.DataArray):
        raise TypeError(f"expected the draws that value_at_risk gives, not {type(draws).__name__}")
    if isinstance(predictive, bool):
        raise TypeError(
            "predictive must be a number: the figure that value_at_risk(..., predictive=True) gives"
        )
    table = summary(draws, prob)
    if draws.sizes["chain"] * draws.sizes["draw"] < 2:
        raise ValueError(
            "a point estimate has one VaR and no spread to plot; compute the VaR of its "
            "`bootstrap()`, and plot that"
        )
    dims = [dim for dim in draws.dims if dim not in ("chain", "draw")]
    samples = draws.transpose(..., "chain", "draw").values.reshape(len(table), -1)

    ax = style.panel(ax, 7, 3.6)
    entries: list[tuple[Artist, str]] = []
    for row, sample, colour in zip(table.itertuples(), samples, cycle(style.PALETTE)):
        key, mean, _, low, high, *_ = row
        heights, edges = np.histogram(sample[np.isfinite(sample)], "auto", density=True)
        histogram = ax.stairs(heights, edges, fill=True, color=colour, alpha=0.45)
        ax.plot(
            [low, mean, high],
            [0] * 3,
            "-o",
            markevery=[1],
            color=colour,
            lw=4,
            mfc="white",
            clip_on=False,
            zorder=3,
        )
        case = "".join(
            f"{dim} {value:g}\n" for dim, value in zip(dims, np.ravel(key), strict=False)
        )
        entries.append((histogram, f"{case}{mean:#.3g} [{low:#.3g}, {high:#.3g}]"))
    if predictive is not None:
        line = ax.axvline(predictive, color="black", linestyle="--", linewidth=1)
        entries.append((line, f"predictive {predictive:#.3g}"))

    style.legend(ax, entries)
    units = draws.attrs.get("units", "the data's units")
    ax.set(xlabel=f"loss, in {units}", ylabel="posterior density")
    measure = str(draws.name).replace("_", " ")
    style.title(ax, f"Posterior of the {measure}: mean and {style.percent(prob)} interval", draws)
    return ax


def plot_stress(
    result: Fitted | Stress,
    /,
    matrix: str = "sector_on_sector",
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot one matrix of a stress test, as a heat map.

    A row is the company or sector that is stressed, and a column is the one that is affected.
    Each cell prints the posterior mean. If there are at most eight columns, it also prints the
    `prob` interval.

    Parameters
    ----------
    result : Stress, Posterior or Estimate
        The result of `stress`, or a fit on which to call it with its defaults.
    matrix : {"sector_on_sector", "company_on_sector", "covar"}, default "sector_on_sector"
        Which attribute of the result to show.
    prob : float, default 0.95
        The probability of the equal-tailed intervals.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.
    """
    if matrix not in _MATRIX_TITLES:
        raise ValueError(f"matrix must be one of {tuple(_MATRIX_TITLES)}, not {matrix!r}")
    draws = getattr(style.result_of(result, Stress, stress), matrix)
    rows, columns = (style.Labels(draws[dim].values).all for dim in draws.dims[2:])
    cells = summary(draws, prob).to_numpy()[:, [0, 2, 3]]  # the mean and the interval's ends
    shows_intervals = len(columns) <= _MOST_COLUMNS_WITH_INTERVALS
    number = "{:#.3g}" if matrix == "covar" else "{:.2f}"
    template = f"{number}\n[{number}, {number}]" if shows_intervals else number
    texts = np.reshape(
        ["" if np.isnan(cell[0]) else template.format(*cell) for cell in cells], (len(rows), -1)
    )

    width = max((style.text_width(texts.flat, 7) + 0.15) * len(columns), 3.8)
    height = (0.42 if shows_intervals else 0.3) * len(rows) + 0.7 * style.text_width(columns)
    ax = style.panel(ax, width + style.text_width(rows) + 0.8, height + 1.4)
    means = cells[:, 0].reshape(texts.shape)
    if matrix == "covar":
        style.heat_table(ax, means, rows, columns, texts, cmap="Oranges")
    else:  # a diverging scale, centred on no impact
        reach = np.abs(np.nan_to_num(means - 0.5)).max(initial=0.1)
        limits = {"vmin": 0.5 - reach, "vmax": 0.5 + reach}
        style.heat_table(ax, means, rows, columns, texts, cmap="PuOr_r", **limits)
    ax.set(xlabel="affected", ylabel="stressed")
    style.title(ax, _MATRIX_TITLES[matrix], draws)
    return ax


def plot_backtest(
    result: Backtest,
    /,
    level: float | None = None,
    model: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot a backtest: each day's loss against each model's forecast of the value at risk (VaR).

    A violation is a day on which the loss exceeded the VaR. Crosses mark one model's violations.
    The legend counts those of every model, and the title says how many a correct model would have
    on average.

    Parameters
    ----------
    result : Backtest
        The result of `backtest`.
    level : float, optional
        The level of the VaR, among those of the backtest. The default is the highest.
    model : str, optional
        The model whose violations are marked. The default is the backtest's first.
    ax : Axes, optional
        Where to draw. By default, a new figure is made.

    Returns
    -------
    Axes
        The panel that was drawn on.
    """
    if not isinstance(result, Backtest):
        raise TypeError(f"expected the result of backtest, not {type(result).__name__}")
    models, levels = (list(result.value_at_risk.columns.unique(k)) for k in (0, 1))
    level = max(levels) if level is None else level
    model = model or models[0]
    if level not in levels or model not in models:
        raise ValueError(f"this backtest has the levels {levels} and the models {models}")
    losses = result.losses
    violations = result.violations.xs(level, axis=1, level=1)

    ax = style.panel(ax, 9, 3.8)
    days = style.time_axis(ax, losses.index)
    (dots,) = ax.plot(days, losses, ".", color=style.GREY, ms=2)
    entries = [(dots, "loss")]
    for name, colour in zip(models, cycle(_MODEL_COLOURS)):
        (line,) = ax.plot(days, result.value_at_risk[name, level], color=colour, linewidth=0.7)
        if name == model:
            line.set(linewidth=1.3, zorder=3)
        entries.append((line, f"{name}: {violations[name].sum()}"))
    is_marked = violations[model]
    (crosses,) = ax.plot(days[is_marked], losses[is_marked], "x", color=style.RED, zorder=4)
    style.legend(ax, [*entries, (crosses, f"violations of\n{model}")])
    ax.set_ylabel("loss")
    expected = len(losses) * (1 - level)
    style.title(
        ax,
        f"One-day {style.percent(level)} VaR, and counts of violations ({expected:.1f} expected)",
    )
    return ax
