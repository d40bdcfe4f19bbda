"""`Draw`: the whole model under one draw of its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesvine.arguments import Seed
from bayesvine.messages import listed
from bayesvine.results.hidden_names import member_of_contents
from bayesvine.results.model_at_parameters import ModelAtParameters


@dataclass(frozen=True, eq=False, repr=False)
class Draw:
    """The margins and the copula under one draw of their parameters.

    A draw is a fully specified distribution of the rows that come after the sample. It has the same
    methods for every kind of model, so you can use it to compute the posterior of a quantity of
    your own. Get one from `Posterior.draw` or `Estimate.draw`. It is the model itself, without any
    correction for model error.

    Attributes
    ----------
    variables : tuple of str
        The names of the columns that the copula joins.
    contents : ModelAtParameters
        The object that the package's analyses work with. Its members may change between releases.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.fx_rates())[["DEM", "CHF"]]
    >>> draw = bv.estimate(returns[:-5], margins="garch", families="student").draw()
    >>> draw.logpdf(returns[-5:]).shape
    (5,)
    >>> draw.update(returns[-5:]).simulate(1000, given={"DEM": (None, -1)}, seed=1).shape
    (1000, 2)
    """

    variables: tuple[str, ...]
    _model: ModelAtParameters

    @property
    def contents(self) -> ModelAtParameters:
        """The object that the package's analyses work with."""
        return self._model

    def logpdf(self, rows: Any) -> np.ndarray:
        """Return the log-density of each of the next rows, given the rows before it.

        Parameters
        ----------
        rows : DataFrame or array
            New rows with the fit's columns, or new values of its one series. They are in the data's
            units, oldest first.

        Returns
        -------
        ndarray
            One value for each row. If every margin has a density, it is the log-density of the
            data. Otherwise it is that of the copula alone, and the attribute `scale` says which. A
            discrete or censored value contributes its probability in place of a density. On the
            copula's scale, that probability is divided by the value's marginal probability.
        """
        return self._model.logpdf(rows)

    @property
    def scale(self) -> str:
        """The scale on which `logpdf` is a density: "data" or "copula"."""
        return self._model.scale

    def simulate(
        self,
        n: int,
        horizon: int = 1,
        given: Mapping[str, Any] | None = None,
        *,
        scale: str = "data",
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Simulate the row that comes next, or sums over several coming rows.

        Parameters
        ----------
        n : int
            The number of simulations.
        horizon : int, default 1
            The number of coming rows, such as days, that each simulation adds up.
        given : mapping, optional
            A value or a `(low, high)` interval to condition on, for any of the variables. None
            leaves an end open. The condition applies to the first of the coming rows. Covariates
            are given in the same way, always in the data's units. Those that are left out are drawn
            from the sample's rows, anew for each coming row.
        scale : {"data", "quantile"}, default "data"
            Whether `given` is in the data's units, or holds probabilities of the margins.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. Without one, each call gives a different result.

        Returns
        -------
        DataFrame
            `n` rows in the data's units, with a column for each variable. `attrs["exact"]` is False
            if importance resampling was needed to meet `given`. `attrs["effective_sample_size"]` is
            the number of independent rows that would be as informative.
        """
        return self._model.simulate(n, horizon, given, scale=scale, seed=seed)

    def update(self, rows: Any) -> Draw:
        """Return the same draw, advanced past some new rows.

        The parameters stay as they are. Volatility filters, hidden states and lags are updated with
        the rows.

        Parameters
        ----------
        rows : DataFrame or array
            The new rows, as in `logpdf`.

        Returns
        -------
        Draw
            The distribution of the rows that come after these.
        """
        return Draw(self.variables, self._model.update(rows))

    def __repr__(self) -> str:
        return f"Draw of a model of {listed(self.variables)}"

    if not TYPE_CHECKING:  # so that mypy finds any use of these names inside the package

        def __getattr__(self, name: str) -> Any:
            """Find the members of `contents` here too, for the programs that use them."""
            if name == "at_covariates":
                return lambda given: Draw(self.variables, self._model.at_covariates(given))
            return member_of_contents(self, "copula_simulating" if name == "copula_among" else name)
