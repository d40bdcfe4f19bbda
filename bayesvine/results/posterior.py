"""The result of `fit`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayesvine.model.recording import PRIOR_TERMS
from bayesvine.results.arviz_versions import to_idata, with_margin_dimension
from bayesvine.results.fitted import Fitted
from bayesvine.vines.vine import Vine


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fitted):
    """Posterior draws of a copula's families and parameters, and of its margins.

    `fit` returns one, and `load` reads a saved one. Analyses such as `summary` and `simulate` are
    functions that take it as their first argument. None of them changes it.

    Attributes
    ----------
    structure : Structure
        The vine's trees. With `structure="learn"`, it is the most visited structure, and the method
        `vine` gives each draw's own. A `Rival` copula's structure has no edges, and the dimension
        `edge` of its draws runs through all pairs of variables.
    warnings : tuple of str
        The warnings about the data, from the reading of their file to the end of the fit.
    as_of : str or None
        The date of the last row, in ISO form, or None if the rows have no dates. Forecasts and risk
        figures are for the period after it.
    contents : FitContents
        The object that the package's analyses work with. Its members may change between releases.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=50, seed=1)
    >>> post.idata["posterior"]["tau"].dims
    ('chain', 'draw', 'edge')
    >>> post.vine(0, 0).sample(5, seed=1).shape
    (5, 3)
    """

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: a DataTree under ArviZ 1, and an InferenceData under ArviZ 0.

        The group `posterior` has these variables:

        - `tau`, `lambda_lower` and `lambda_upper`: Kendall's tau and the tail dependence
          coefficients, by `edge`.
        - `family`: each edge's family, as a position in `constant_data["family_label"]`.
        - `params`: the family's own parameters, by `edge` and `param`, padded with NaN.
        - The margins' parameters. One column's `beta` is `posterior["beta"].sel(variable="DAX")`.

        With a learnt structure, `edge` covers every edge that was visited. In a draw that lacks an
        edge, its `family` is -1 and its other variables are NaN.
        """
        shown = [name for name in self._groups if name != PRIOR_TERMS]
        groups = {name: self._groups[name].copy(deep=True) for name in shown}
        for draws in groups["posterior"].values():  # so that a summary knows how they were made
            draws.attrs["method"] = self.method
        return to_idata(groups | {"posterior": with_margin_dimension(groups["posterior"])})

    def vine(self, chain: int, draw: int) -> Vine:
        """Return the vine copula of one draw.

        Parameters
        ----------
        chain : int
            The number of the chain, from 0.
        draw : int
            The number of the draw within that chain, from 0.

        Returns
        -------
        Vine
            The copula, without the margins. If dependence changes over time, it is the vine of the
            row after the sample. If dependence follows covariates, it is the simplified vine at
            their means, and the method `draw` gives the whole model.
        """
        place = self.contents.checked_place(chain, draw)
        self.contents.check("vine of a draw")
        return self.contents.dependence.for_users(*place)
