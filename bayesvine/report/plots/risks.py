"""Value at risk, stress tests and backtests."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bayesvine.analysis.summaries import summary
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted
from bayesvine.risk.backtests import Backtest
from bayesvine.risk.stress import Stress, stress

_MATRICES = {
    "company_on_sector": "Impact of a stressed company (0.5 is none)",
    "sector_on_sector": "Impact of a stressed sector (0.5 is none)",
    "covar": "CoVaR",
}


_DATA_UNITS = "the data's units"


def plot_value_at_risk(
    draws: xr.DataArray,
    /,
    *,
    predictive: float | None = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A histogram of the draws of `value_at_risk` or `expected_shortfall`, with the interval.

    Several levels or horizons get one each. `predictive` marks the posterior predictive's figure.
    """
    if not isinstance(draws, xr.DataArray):
        raise TypeError(f"expected the draws that value_at_risk gives, not {type(draws).__name__}")
    if isinstance(predictive, bool):
        raise TypeError("predictive is the figure that value_at_risk(..., predictive=True) gives")
    table, dims = summary(draws, prob), [dim for dim in draws.dims if dim not in ("chain", "draw")]
    if draws.sizes["chain"] * draws.sizes["draw"] < 2:
        raise ValueError(
            "a point estimate has one VaR and no spread; plot that of its `bootstrap()`"
        )
    columns = draws.transpose(..., "chain", "draw").values.reshape(len(table), -1)
    ax, entries = style.panel(ax, 7, 3.6), list[tuple[Artist, str]]()
    for k, (key, mean, _, low, high, *_) in enumerate(table.itertuples()):
        colour, finite = style.PALETTE[k % len(style.PALETTE)], columns[k][np.isfinite(columns[k])]
        heights, edges = np.histogram(finite, "auto", density=True)
        mark = ax.stairs(heights, edges, fill=True, color=colour, alpha=0.45)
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
        which = "".join(
            f"{dim} {value:g}\n" for dim, value in zip(dims, np.ravel(key), strict=False)
        )
        entries.append((mark, f"{which}{mean:#.3g} [{low:#.3g}, {high:#.3g}]"))
    if predictive is not None:
        line = ax.axvline(predictive, color="black", linestyle="--", linewidth=1)
        entries.append((line, f"predictive {predictive:#.3g}"))
    style.legend(ax, entries)
    ax.set(xlabel=f"loss, in {draws.attrs.get('units', _DATA_UNITS)}", ylabel="posterior density")
    what = str(draws.name).replace("_", " ")
    style.title(ax, f"Posterior of the {what}: mean and {100 * prob:g}% interval", draws)
    return ax


def plot_stress(
    result: Fitted | Stress,
    /,
    matrix: str = "sector_on_sector",
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """One matrix of `stress`: "sector_on_sector", "company_on_sector" or "covar".

    Cells have the mean, and also the `prob` interval if there are at most eight columns.
    """
    if matrix not in _MATRICES:
        raise ValueError(f"matrix must be one of {tuple(_MATRICES)}, not {matrix!r}")
    draws = getattr(style.result_of(result, Stress, stress), matrix)
    rows, columns = (style.Labels(draws[dim].values).all for dim in draws.dims[2:])
    table, roomy = summary(draws, prob).to_numpy()[:, [0, 2, 3]], len(columns) <= 8
    number = "{:#.3g}" if matrix == "covar" else "{:.2f}"
    layout = f"{number}\n[{number}, {number}]" if roomy else number
    texts = np.reshape(
        ["" if np.isnan(cell[0]) else layout.format(*cell) for cell in table], (len(rows), -1)
    )
    width = max((style.inches(texts.flat, 7) + 0.15) * len(columns), 3.8)
    height = (0.42 if roomy else 0.3) * len(rows) + 0.7 * style.inches(columns)
    ax = style.panel(ax, width + style.inches(rows) + 0.8, height + 1.4)
    means = table[:, 0].reshape(texts.shape)
    reach = np.abs(np.nan_to_num(means - 0.5)).max(initial=0.1)
    scale = (
        {"cmap": "Oranges"}
        if matrix == "covar"
        else {"cmap": "PuOr_r", "vmin": 0.5 - reach, "vmax": 0.5 + reach}
    )
    style.heat_table(ax, means, rows, columns, texts, **scale)
    ax.set(xlabel="affected", ylabel="stressed")
    style.title(ax, _MATRICES[matrix], draws)
    return ax


def plot_backtest(
    result: Backtest,
    /,
    level: float | None = None,
    model: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Daily losses under each model's VaR, with one model's violations marked.

    The defaults are the backtest's highest level and its first model.
    """
    if not isinstance(result, Backtest):
        raise TypeError(f"expected the result of backtest, not {type(result).__name__}")
    models, levels = (list(result.value_at_risk.columns.unique(k)) for k in (0, 1))
    level, model = max(levels) if level is None else level, model or models[0]
    if level not in levels or model not in models:
        raise ValueError(f"this backtest has the levels {levels} and the models {models}")
    losses = result.losses
    hits = result.violations.xs(level, axis=1, level=1)
    ax = style.panel(ax, 9, 3.8)
    days = style.time_axis(ax, losses.index)
    entries = [(ax.plot(days, losses, ".", color=style.GREY, ms=2)[0], "loss")]
    for name, colour in zip(
        models, (style.BLUE, style.SKY, style.GREEN, style.ORANGE), strict=False
    ):
        chosen = name == model
        (line,) = ax.plot(
            days,
            result.value_at_risk[name, level],
            color=colour,
            lw=0.7 + 0.6 * chosen,
            zorder=2 + chosen,
        )
        entries.append((line, f"{name}: {hits[name].sum()}"))
    (crosses,) = ax.plot(days[hits[model]], losses[hits[model]], "x", color=style.RED, zorder=4)
    style.legend(ax, [*entries, (crosses, f"violations of\n{model}")])
    ax.set_ylabel("loss")
    expected = len(losses) * (1 - level)
    style.title(
        ax, f"One-day {100 * level:g}% VaR, and counts of violations ({expected:.1f} expected)"
    )
    return ax
