"""`Law`, as users write it."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesvine.margins.laws.registry import LAWS, law_name


@dataclass(frozen=True)
class Law:
    """A parametric margin for a column whose rows are independent. It is sampled with the copula.

    A column that it names as a covariate, an exposure or a censoring flag is not a variable of the
    vine, unless an explicit `Structure` contains it.

    Parameters
    ----------
    name : str
        "normal", "student", "lognormal", "exponential", "gamma", "weibull", "lomax",
        "generalised_pareto", "gev", "beta", "bernoulli", "ordinal_probit", "poisson" or
        "negative_binomial". The manual gives their parameters, links and priors.
    covariates : sequence of str
        Columns that move the law's first parameter, through its usual link. A categorical one gets
        a slope for each level but the first.
    exposure : str, optional
        A positive column that multiplies the mean, for a law with a log link.
    zero_inflated : bool
        Whether a share of the rows is 0 whatever the law says. It is for laws that start at 0.
    right_censored, left_censored : str, optional
        A column that is 1 where the true value is only known to be at least, or at most, the one
        recorded.

    Examples
    --------
    >>> claims = Law("lomax", right_censored="censored")
    >>> visits = Law("negative_binomial", covariates=["age", "region"], zero_inflated=True)

    References
    ----------
    Smith and Khaled (2012), "Estimation of copula models with discrete margins via Bayesian data
    augmentation", Journal of the American Statistical Association 107, 290-303.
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
            if (column := getattr(self, role)) is not None:
                if isinstance(column, bool) or not isinstance(column, str | int):
                    raise TypeError(f"{role} is the name of a column, not {type(column).__name__}")
                vars(self)[role] = str(column)

        law = LAWS[name]
        if self.exposure is not None and law.link != "log":
            raise ValueError(
                f"an exposure scales the mean of a law with a log link, not of {name!r}"
            )
        if self.zero_inflated and (law.support.low != 0 or name == "bernoulli"):
            raise ValueError(
                f"zero inflation is for laws of amounts, shares and counts, not for {name!r}"
            )
        if self._flags and name == "bernoulli":
            raise ValueError("a censored 'bernoulli' value is known or missing; mark it as that")

    @property
    def _flags(self) -> tuple[str, ...]:
        return tuple(name for name in (self.right_censored, self.left_censored) if name is not None)

    @property
    def _predictors(self) -> tuple[str, ...]:
        """The columns that the law of a value depends on."""
        return (*self.covariates, *([] if self.exposure is None else [self.exposure]))

    @property
    def _columns(self) -> tuple[str, ...]:
        return self._predictors + self._flags

    def __str__(self) -> str:
        parts = ["zero-inflated " * self.zero_inflated + self.name.replace("_", " ")]
        parts += [f"on {', '.join(self.covariates)}"] * bool(self.covariates)
        parts += [f"with exposure {self.exposure}"] * (self.exposure is not None)
        return " ".join(parts) + ", censored" * bool(self._flags)
