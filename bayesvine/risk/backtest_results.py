"""`Backtest`: the daily forecasts of a backtest, and the table of their tests."""

from dataclasses import dataclass

import pandas as pd

from bayesvine.risk.scoring import diebold_mariano_test, quantile_losses, shortfall_test
from bayesvine.risk.violations import traffic_light, violation_tests


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`: each model's daily forecasts, and the losses that followed.

    All figures are losses in the data's units, or in money if `value` was given. Printing the
    result shows its `table` of tests.

    Attributes
    ----------
    losses : Series
        The portfolio's loss on each day that was forecast. A gain is negative.
    value_at_risk : DataFrame
        The forecasts of the VaR, with a row for each day and columns by `model` and `level`.
    expected_shortfall : DataFrame
        The forecasts of the ES, with the same rows and columns.
    approximations : tuple of str
        The ways in which the Bayesian vine's fits differ from the exact posterior.
    warnings : tuple of str
        The warnings about the data, and a summary of those from the windows' fits.
    """

    losses: pd.Series
    value_at_risk: pd.DataFrame
    expected_shortfall: pd.DataFrame
    approximations: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @property
    def violations(self) -> pd.DataFrame:
        """Whether each day's loss exceeded each VaR, in the shape of `value_at_risk`."""
        return self.value_at_risk.lt(self.losses, axis=0)

    @property
    def table(self) -> pd.DataFrame:
        """The tests of the forecasts, as a DataFrame with a row for each model and level.

        A small p-value is evidence against the model. The columns are:

        - `violations`: the number of days on which the loss exceeded the VaR.
        - `expected`: the number of violations that the level implies.
        - `p_kupiec`: the p-value of `kupiec_test`, which compares those two numbers.
        - `p_christoffersen`: the p-value of `christoffersen_test` for conditional coverage, which
          also detects clusters of violations.
        - `zone`: the zone of the Basel traffic light, which is "green", "yellow" or "red".
        - `quantile_loss`: the VaR's mean quantile (pinball) loss. Lower is better.
        - `loss_over_es`: the mean ratio of the loss to the ES, on the days of violations. It should
          be near 1.
        - `p_diebold_mariano`: the two-sided p-value for the hypothesis that the model's expected
          quantile loss equals the Bayesian vine's. It is NaN for that vine itself, and if that vine
          was not among the models.
        - `p_es`: the p-value of a variant of McNeil and Frey's test, which is small if
          `loss_over_es` is too far above 1. They divide the loss's excess over the ES by the
          forecast volatility, and this divides it by the ES. It is NaN with fewer than four
          violations.
        """
        losses = self.losses.to_numpy()
        scores = {
            (model, level): quantile_losses(losses, var.to_numpy(), level)
            for (model, level), var in self.value_at_risk.items()
        }
        rows = []
        for (model, level), of_model in scores.items():
            hits = self.violations[model, level].to_numpy()
            ratios = (self.losses / self.expected_shortfall[model, level])[hits]
            of_vine = scores.get(("bayesian_vine", level), of_model)
            rows.append(
                violation_tests(hits, level)
                | {
                    "zone": traffic_light(hits.sum(), len(hits), level),
                    "quantile_loss": of_model.mean(),
                    "loss_over_es": ratios.mean(),
                    "p_diebold_mariano": diebold_mariano_test(of_model - of_vine),
                    "p_es": shortfall_test(ratios.to_numpy() - 1),
                }
            )
        return pd.DataFrame(rows, self.value_at_risk.columns)

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4g}".format)
        notes = [f"Note: {note}" for note in self.approximations]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([f"Backtest over {len(self.losses):,} days", table, *notes])
