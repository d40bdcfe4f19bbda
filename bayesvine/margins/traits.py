"""What a margin declares about itself, so that no caller has to ask which kind it is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MarginTraits:
    """What the margin of one column is, and what it can do.

    Attributes
    ----------
    description : str
        The model, in a few words.
    treatment : str
        How the margin's uncertainty enters the posterior, in a few words.
    likelihood_scale : str
        The scale of the column's likelihood, in words. Two fits are comparable if it is equal.
    notes : tuple of str
        Every approximation in the margin, as a result reports it.
    stands_alone : bool
        Whether the coordinates have a posterior given this column alone, which a cut can use.
    is_ranked : bool
        Whether the copula sees ranks, of the values or of a filter's residuals.
    has_latent_ranks : bool
        Whether the scores of those ranks are uncertain. A fit then records the weights of the
        modes in `empirical.order_statistics`, and `at_parameters` uses its `replicate`.
    has_no_mode : bool
        Whether the coordinates can raise the joint density without limit, in a region that has
        almost no probability. A search for the posterior mode then leaves them at 0.
    has_filter : bool
        Whether a value's distribution depends on the values before it.
    has_volatility_filter : bool
        Whether its variance does.
    has_covariates : bool
        Whether a value's distribution depends on other columns of its row.
    has_atoms : bool
        Whether some cells are intervals because their value has a positive probability, as a count
        or a heavily tied value does.
    is_censored : bool
        Whether some cells are intervals because their value is censored.
    has_gaps : bool
        Whether some cells are intervals because their value is missing.
    """

    description: str
    treatment: str = "joint"
    likelihood_scale: str = "the data's"
    notes: tuple[str, ...] = ()
    stands_alone: bool = False
    is_ranked: bool = False
    has_latent_ranks: bool = False
    has_no_mode: bool = False
    has_filter: bool = False
    has_volatility_filter: bool = False
    has_covariates: bool = False
    has_atoms: bool = False
    is_censored: bool = False
    has_gaps: bool = False

    @property
    def has_intervals(self) -> bool:
        """Whether some cells are intervals, for any reason."""
        return self.has_atoms or self.is_censored or self.has_gaps
