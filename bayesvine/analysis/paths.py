"""Dependence through the sample, for a fit with `dynamics`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvine.analysis.scenarios import DRAWS, Thinned
from bayesvine.families.dynamic import natural_parameters
from bayesvine.families.rotation import CORNERS
from bayesvine.inference.dynamic.posterior import DynamicPosterior
from bayesvine.inference.dynamic.recording import REGIMES
from bayesvine.inference.fitted import checked_fit
from bayesvine.inference.posterior import Posterior
from bayesvine.inference.recording import tau_and_tails
from bayesvine.numerics.threads import in_parallel

MEASURES = ("tau", *(f"lambda_{corner}" for corner in CORNERS))
_KNOTS = 257  # over a path's range; some families integrate tau, which is slow for every row


def dependence_path(post: Posterior, measure: str = "tau", *, draws: int = DRAWS) -> xr.DataArray:
    """Each moving edge's dependence on every row, by `chain`, `draw`, `edge` and `row`.

    Each row's figure draws on the whole sample, later rows included.

    Parameters
    ----------
    post : Posterior
        From a fit with `dynamics`.
    measure : str
        "tau", "lambda_lower" or "lambda_upper"; for negative dependence, "lambda_lower_upper" or
        "lambda_upper_lower".
    draws : int
        How many posterior draws to use, evenly thinned.
    """
    fit = checked_dynamic_fit(post)
    if measure not in MEASURES:
        raise ValueError(f"measure must be one of {MEASURES}, not {measure!r}")
    thinned, rows = Thinned.of(fit, draws), fit._groups["observed_data"].get_index("row")

    def paths(k: int) -> list[np.ndarray]:
        at = thinned[k].chain, thinned[k].draw
        vine = fit._in_sample(*at, len(rows))
        knots = np.linspace(vine.shifts.min(axis=1), vine.shifts.max(axis=1), _KNOTS, axis=1)
        moved = np.repeat(vine.params[fit._moving, None], _KNOTS, axis=1)
        moved[..., 0] += knots
        codes = np.repeat(fit._arrays["family"][at][fit._moving, None], _KNOTS, axis=1)
        params = natural_parameters(fit._choices, codes, moved)
        values = np.dstack(tau_and_tails(fit._choices, codes, params))[..., MEASURES.index(measure)]
        return list(map(np.interp, vine.shifts, knots, values))

    dims = {"edge": fit._draws["moving_edge"].values, "row": rows}
    return thinned.labelled(np.array(in_parallel(paths, range(len(thinned)))), measure, dims)


def regime_probabilities(post: Posterior) -> pd.DataFrame:
    """Each row's probability of each regime, given the whole sample, for `dynamics="regimes"`.

    "strong" is the regime with the larger mean size of tau over the moving edges. Where dependence
    is constant the regimes are alike, and these say nothing: see `tau_by_regime` in `idata`.
    """
    if checked_dynamic_fit(post)._kind != "regimes":
        raise ValueError("this fit has no regimes; fit with dynamics='regimes'")
    strong = post._groups["states"]["state"].mean(("chain", "draw", "process")).to_series()
    return pd.concat([1 - strong, strong], axis=1, keys=pd.Index(REGIMES, name="regime"))


def checked_dynamic_fit(post: Any) -> DynamicPosterior:
    if not isinstance(checked_fit(post), DynamicPosterior):
        raise ValueError("this fit has constant dependence; fit with dynamics='ar1' or 'regimes'")
    return post
