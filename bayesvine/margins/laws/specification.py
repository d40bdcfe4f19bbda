"""`Law`, the public parametric margin for a column with independent rows."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesvine.margins.laws.registry import LAWS, law_name
from bayesvine.margins.other_columns import TakesFlags, checked_column


@dataclass(frozen=True)
class Law(TakesFlags):
    """A parametric margin, in which a value does not depend on earlier rows.

    It names a distribution, and can add covariates as in a generalised linear model, an exposure,
    extra zeros and censoring. Pass it to `fit` or `estimate` in `margins`. By default, `fit`
    samples its parameters together with the copula's.

    A column that is named as a covariate, an exposure or a censoring flag is not a variable of the
    vine, unless an explicit `Structure` contains it.

    Parameters
    ----------
    name : str
        The distribution: "normal", "student", "lognormal", "exponential", "gamma", "weibull",
        "lomax", "generalised_pareto", "gev", "beta", "bernoulli", "ordinal_probit", "poisson" or
        "negative_binomial". The manual's page on counts and categories gives their parameters,
        links and priors.
    covariates : str or sequence of str, default ()
        Columns that shift the distribution's first parameter, on the scale of its link. Each gets a
        parameter such as `slope[age]`. A categorical column gets a slope for each level but the
        first.
    exposure : str, optional
        A positive column that multiplies the mean, such as the time at risk. The distribution must
        have a log link.
    zero_inflated : bool, default False
        Whether a share of the rows, the parameter `zero_share`, is 0 regardless of the
        distribution. It is for distributions whose support starts at 0, other than "bernoulli".
    right_censored : str, optional
        A column that is 1 where the true value is only known to be at least the recorded one, and 0
        elsewhere.
    left_censored : str, optional
        A column that is 1 where the true value is only known to be at most the recorded one, and 0
        elsewhere.

    See Also
    --------
    Margin : A time-series margin.
    Ranks : A margin that assumes no distribution.

    Examples
    --------
    A Poisson regression of visits on age, whose true slope is 0.03.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayesvine as bv
    >>> rng = np.random.default_rng(0)
    >>> age = rng.uniform(20, 70, 300)
    >>> visits = rng.poisson(np.exp(0.03 * age))
    >>> table = pd.DataFrame({"visits": visits, "cost": rng.gamma(2, size=300), "age": age})
    >>> margins = {"visits": bv.Law("poisson", covariates=["age"]), "cost": "gamma"}
    >>> fitted = bv.estimate(table, margins=margins, families="gaussian")
    >>> fitted.structure.names
    ('visits', 'cost')
    >>> round(float(fitted.params["visits", "slope[age]"]), 2)
    0.03

    References
    ----------
    Smith, M. S. and Khaled, M. A. (2012). Estimation of copula models with discrete margins via
    Bayesian data augmentation. Journal of the American Statistical Association 107, 290-303.
    """

    name: str
    covariates: Sequence[str] = ()
    exposure: str | None = None
    zero_inflated: bool = False
    right_censored: str | None = None
    left_censored: str | None = None

    def __post_init__(self) -> None:
        if (name := law_name(self.name)) is None:
            raise ValueError(f"unknown law {self.name!r}; choose from {', '.join(LAWS)}")
        covariates = [self.covariates] if isinstance(self.covariates, str) else self.covariates
        vars(self).update(name=name, covariates=tuple(dict.fromkeys(map(str, covariates))))
        vars(self)["zero_inflated"] = bool(self.zero_inflated)
        for role in ("exposure", "right_censored", "left_censored"):
            vars(self)[role] = checked_column(getattr(self, role), role)

        law = LAWS[name]
        if self.exposure is not None and law.link != "log":
            raise ValueError(
                f"an exposure needs a law with a log link, and {name!r} has the {law.link} link"
            )
        if self.zero_inflated and (law.support.low != 0 or name == "bernoulli"):
            raise ValueError(
                f"zero inflation is for laws of amounts, shares and counts, not for {name!r}"
            )
        if self._flags and name == "bernoulli":
            raise ValueError(
                "a 'bernoulli' value cannot be censored; record it as its value or as missing"
            )

    @property
    def _predictors(self) -> tuple[str, ...]:
        """The columns that a value's distribution depends on: the covariates and any exposure."""
        return (*self.covariates, *([] if self.exposure is None else [self.exposure]))

    @property
    def _columns(self) -> tuple[str, ...]:
        """All the other columns that the law reads."""
        return self._predictors + self._flags

    def __str__(self) -> str:
        parts = ["zero-inflated " * self.zero_inflated + self.name.replace("_", " ")]
        parts += [f"on {', '.join(self.covariates)}"] * bool(self.covariates)
        parts += [f"with exposure {self.exposure}"] * (self.exposure is not None)
        return " ".join(parts) + ", censored" * bool(self._flags)
