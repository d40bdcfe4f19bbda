"""Whether the margins leave independent residuals of the right law."""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from bayesvine.analysis.in_sample import residuals
from bayesvine.margins.checks import autocorrelations
from bayesvine.report.plots import style
from bayesvine.results.fitted import Fitted, checked_fit

_MOST_VARIABLES, _LAGS, _DOTS = 20, 20, 400
_HEADINGS = (
    "residuals",
    "normal scores, less\nwhat they should be",
    "autocorrelation",
    "that of squares",
)


def plot_margins(post: Fitted, variables: Sequence[str] | None = None) -> np.ndarray:
    """A row of checks for each variable, by default the first 20, at the median parameters.

    The panels are the residuals in order; a detrended normal quantile plot of their scores, if
    the margin has a law; and the autocorrelations of the residuals and of their squares. A right
    margin stays within the grey bands at about 95% of the points.
    """
    names, left = checked_fit(post).variables, residuals(post)
    columns = style.positions(names, variables, _MOST_VARIABLES)
    axes = style.panels(len(columns), 4, 9, 0.9 + 1.05 * len(columns), sharex="col")
    for (series, law, *lagged), j in zip(axes, columns, strict=True):
        own, scores = left[j]
        n = len(own)
        series.plot(own, color=style.BLUE, linewidth=0.4, rasterized=True)
        series.set_ylabel(
            style.Labels(names).all[j], rotation=0, ha="right", va="center", fontsize=9
        )
        if scores is None:
            law.text(
                0.5, 0.5, "no law to check", ha="center", color=style.GREY, transform=law.transAxes
            )
            law.set_axis_off()
        else:
            ranks = np.unique(np.ceil(n * special.ndtr(np.linspace(-5, 5, _DOTS)))).astype(int)
            low, middle, high = special.ndtri(
                stats.beta.ppf([[0.025], [0.5], [0.975]], ranks, n + 1 - ranks)
            )
            law.fill_between(middle, low - middle, high - middle, color=style.PALE)
            law.plot(middle, np.sort(scores)[ranks - 1] - middle, ".", color=style.BLUE, ms=2)
        for ax, values in zip(lagged, [own, (own - own.mean()) ** 2], strict=True):
            correlations = autocorrelations(values, _LAGS)
            ax.axhspan(-1.96 / n**0.5, 1.96 / n**0.5, color=style.PALE)
            ax.vlines(np.arange(len(correlations)) + 1, 0, correlations, color=style.BLUE)
    for ax in axes.flat:
        style.panel(ax).tick_params(labelsize=style.SMALL - 1)
    for top, bottom, heading, label in zip(
        axes[0], axes[-1], _HEADINGS, ("row", "normal quantile", "lag", "lag"), strict=True
    ):
        top.set_title(heading, fontsize=9)
        bottom.set_xlabel(label, fontsize=9)
    scope = f", for {len(columns)} of {len(names)} variables" * (len(columns) < len(names))
    axes[0, 0].figure.suptitle(f"Checks of the margins{scope}", fontsize=10)
    return axes
