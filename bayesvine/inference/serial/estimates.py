"""`estimate_series`: classical and robust point estimates of a C-vine on a series' lags."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bayesvine.data import DataWarning
from bayesvine.data.messages import counted
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.inference.estimates import Estimate
from bayesvine.inference.estimation import estimate
from bayesvine.inference.serial.posterior import SerialFit, checked_lags
from bayesvine.inference.specification import Families
from bayesvine.margins.base import Forecast
from bayesvine.margins.binding import bind_series
from bayesvine.margins.estimated import EstimatedMargin
from bayesvine.numerics.normal import to_uniforms
from bayesvine.vines.dependence import Wired
from bayesvine.vines.serial import lag_names, windows
from bayesvine.vines.structure import Structure
from bayesvine.vines.transitions import Integrated, Transition

_OVERLAP = (
    "The rows of lags overlap, so the log-likelihood counts each value several times, and its "
    "criteria and tests lean toward large models."
)
_NEAREST = 1e-15  # to 0 or 1, for the probability of a wild value


def estimate_series(
    series: Any,
    lags: int = 3,
    margins: Any = "skewt",
    *,
    families: Families = DEFAULT_FAMILIES,
    method: str = "sequential",
    criterion: str = "aic",
    truncation: int | None = None,
    independence_alpha: float | None = None,
    statistic: str = "IAD_1",
    lattice: int = 30,
) -> Estimate:
    """A point estimate of the C-vine whose first tree joins a value with each of its lags.

    The margin is estimated first, by maximum likelihood. The vine then sees a table with the
    columns "t", "t-1", and so on, whose rows overlap. So the result has no standard errors, no
    bootstrap and no tests; `fit_series` gives intervals. `forecast` and `log_predictive` take it.

    Parameters
    ----------
    series, lags, margins
        As in `fit_series`.
    families, method, criterion, truncation, independence_alpha, statistic, lattice
        As in `estimate`. "wmle" and "wmde" are the robust methods.
    """
    names = lag_names(lags := checked_lags(lags))
    table, (model,) = bind_series(series, margins, {}, True, lags)
    margin = EstimatedMargin.of(model)
    u = windows(np.clip(to_uniforms(margin.scores), _NEAREST, 1 - _NEAREST), lags)
    with warnings.catch_warnings():  # the series has been checked, and its clustering is the point
        warnings.simplefilter("ignore", DataWarning)
        rows = pd.DataFrame(u.T, table.index[lags:], list(names))
        found = estimate(
            rows,
            structure=Structure.cvine(names),
            families=families,
            method=method,
            criterion=criterion,
            truncation=truncation,
            independence_alpha=independence_alpha,
            statistic=statistic,
            lattice=lattice,
        )
    settings = {
        **found._settings,
        "options": found._settings["options"] | {"lags": lags},
        "approximations": [*found.approximations, _OVERLAP],
    }
    return SerialEstimate(
        found.structure, found._groups, settings, _solution=found._solution, _margin=margin
    )


@dataclass(frozen=True, eq=False, repr=False)
class SerialEstimate(SerialFit, Estimate):
    """As an `Estimate`, it is of the table of lags on the uniform scale."""

    _margin: EstimatedMargin = field(kw_only=True)

    @property
    def _series(self) -> np.ndarray:
        return self._margin.model.values

    def _laws(self, chain: int, draw: int) -> list[Forecast]:
        return [self._margin.model.forecast(self._margin.params, None)]

    def _transition(self, chain: int, draw: int) -> Transition:
        vine = self._copula(chain, draw)
        assert isinstance(vine, Wired)
        return Integrated(vine)

    @cached_property
    def standard_errors(self) -> NoReturn:
        self._refuse()

    def bootstrap(self, *arguments: Any, **options: Any) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise ValueError(
            "the rows of lags overlap, so errors that take them as independent would be wrong; "
            "use fit_series for intervals"
        )

    @property
    def _subject(self) -> str:
        return f"a C-vine on {counted(self._lags, 'lag')} of {len(self._series):,} values"
