"""How much the spline family's posterior probability depends on the prior of its roughness."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.edge_fits.smoothing import ROUGHNESS
from bayesvine.families.spline.family import ROUGHNESS_PRIOR
from bayesvine.results.fitted import Fitted, checked_fit


def spline_sensitivity(
    post: Fitted, factors: Sequence[float] = (0.1, 0.3, 1, 3, 10)
) -> pd.DataFrame:
    """Return each edge's probability of the family "spline", under other priors on its roughness.

    A family's posterior probability is more sensitive to the prior than its parameters are. This
    function multiplies the prior's median roughness by each factor, on one edge at a time. It does
    not fit again, but weights the draws by the ratio of the new prior to the old. If an edge's
    probability changes much, the data do not settle whether that edge needs the spline.

    Parameters
    ----------
    post : Posterior
        A fit with "spline" among its families, under the default prior on the roughness.
    factors : sequence of float, default (0.1, 0.3, 1, 3, 10)
        The multiples of the prior's median roughness. Below 1, the prior expects smoother copulas,
        and above 1 rougher ones.

    Returns
    -------
    DataFrame
        One row for each edge, and one column for each factor. The probabilities are estimated from
        the draws, so an edge stays at 1 if every draw has the spline, and at 0 if none has.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.PairCopula("frank", 4).sample(200, seed=1)
    >>> post = bv.fit(u, margins="uniform", families=["gaussian", "spline"], seed=1)
    >>> bv.spline_sensitivity(post).shape
    (1, 5)
    """
    contents = checked_fit(post).contents
    contents.check("spline sensitivity")
    is_spline = contents.dependence.candidates.has_spline
    assert is_spline is not None
    if _has_entry(contents.settings["priors"], "spline.roughness"):
        raise ValueError(
            "this fit has a prior of your own on spline.roughness, and records only its "
            "description; to see how much that prior matters, fit again under another"
        )
    scales = np.ravel(factors).astype(float)
    if not (len(scales) and ((scales > 0) & (scales < np.inf)).all()):
        raise ValueError(f"factors must be positive numbers, such as (0.3, 1, 3), not {factors!r}")

    roughness = np.where(is_spline, contents.dependence.arrays["params"][..., ROUGHNESS], 1.0)
    other_draws = (~is_spline & (contents.draws["family"].values >= 0)).sum(axis=(0, 1))
    columns = {}
    for scale in scales:
        log_ratios = ROUGHNESS_PRIOR.logpdf(roughness / scale) - ROUGHNESS_PRIOR.logpdf(roughness)
        spline_weight = (is_spline * np.exp(log_ratios) / scale).sum(axis=(0, 1))
        columns[scale] = spline_weight / (spline_weight + other_draws)
    table = pd.DataFrame(columns, contents.draws.get_index("edge")).rename_axis(columns="factor")
    table.attrs.update(contents.attrs("The other priors' results come from reweighting the draws."))
    return table


def _has_entry(priors: Any, name: str) -> bool:
    """Return whether a fit's record of its priors has this entry, for all edges or for one."""
    if not isinstance(priors, Mapping):
        return False
    return name in priors or any(_has_entry(entry, name) for entry in priors.values())
