"""Where a model misses."""

import numpy as np
from matplotlib.axes import Axes

from bayesvine.analysis.goodness import BootstrapTests, goodness_of_fit
from bayesvine.analysis.predictive_checks import BY_PAIR, PredictiveChecks
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted
from bayesvine.vines.edges import parse_label

_MOST_PAIRS, _SIZE = 15, 0.05


def plot_goodness_of_fit(result: Fitted | PredictiveChecks | BootstrapTests, /) -> np.ndarray:
    """The result of `goodness_of_fit`, with the data's figure in red where p is below 0.05.

    Predictive checks show the 15 pairs that fit worst, and then Kendall's function. Tests show
    each statistic among its replications.
    """
    found = goodness_of_fit(result) if isinstance(result, Fitted) else result  # type: ignore[arg-type]
    if isinstance(found, BootstrapTests):
        return _tests(found)
    if not isinstance(found, PredictiveChecks):
        raise TypeError(
            f"expected a fit or the result of goodness_of_fit, not {type(result).__name__}"
        )
    by_pair = found.table.drop("all", level="variables")
    names = dict.fromkeys(n for pair in by_pair.index.unique(1) for n in parse_label(pair)[0])
    worst = by_pair["p_value"].groupby("variables", sort=False).min()
    pairs = worst.index if len(worst) <= _MOST_PAIRS else worst.nsmallest(_MOST_PAIRS).index
    labels, rows = list(map(style.Labels(names).edge, pairs)), np.arange(len(pairs))
    axes = style.panels(
        1, 4, 10 + style.inches(labels), 1.6 + 0.24 * max(len(pairs), 6), width_ratios=[2, 2, 2, 3]
    )[0]
    for ax, check in zip(axes, BY_PAIR, strict=False):
        table = by_pair.xs(check).loc[pairs]
        style.panel(ax).hlines(
            rows, table["eti95_lb"], table["eti95_ub"], color=style.SKY, linewidth=5
        )
        for missed, marker, colour in [(False, "o", "black"), (True, "X", style.RED)]:
            which = ((table["p_value"] < _SIZE) == missed).to_numpy()
            ax.plot(table["observed"][which], rows[which], marker, color=colour, ms=4 + 3 * missed)
        style.rows_down(ax, labels if ax is axes[0] else [""] * len(labels))
        ax.set_xlabel(check)
    _kendall(style.panel(axes[3]), found)
    scope = f", for the worst {len(pairs)} of {len(worst)} pairs" * (len(pairs) < len(worst))
    axes[0].figure.suptitle(
        f"The data against 95% predictive intervals{scope}; crosses are misses", fontsize=10
    )
    return axes


def _kendall(ax: Axes, checks: PredictiveChecks) -> None:
    curves, p = checks.kendall, checks.table.xs("all", level="variables")["p_value"]
    centred = curves - curves["replicated"].mean("replication")
    ax.fill_between(
        curves["t"],
        *centred["replicated"].quantile([0.025, 0.975], "replication"),
        color=style.SKY,
        lw=0,
    )
    ax.plot(curves["t"], centred["observed"], color=style.RED if p.iloc[1] < _SIZE else "black")
    ax.set(xlabel="t", ylabel="Kendall's function,\nless the model's")
    ax.set_title(
        "\n".join(f"{check}: p = {value:.3f}" for check, value in p.items()), fontsize=style.SMALL
    )


def _tests(tests: BootstrapTests) -> np.ndarray:
    axes = style.panels(1, len(tests.table), 10, 2.6)[0]
    for ax, (name, statistic, p) in zip(axes, tests.table.itertuples(), strict=True):
        style.panel(ax).hist(tests.replications[name], 20, color=style.SKY)
        ax.axvline(statistic, color=style.RED if p < _SIZE else "black")
        ax.locator_params(nbins=4)
        style.title(ax, f"{name}: p = {p:.3f}")
    axes[0].set_ylabel("replications")
    return axes
