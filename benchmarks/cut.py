"""Whether the cut posterior takes enough steps of the copula for each draw of the margins.

It fits three stock indices with the default number of steps, and with twice as many. If the default
is enough, the two rows of the table agree within Monte Carlo error.
"""

from unittest import mock

import pandas as pd

import bayesvine as bv
from bayesvine.model.cut import CutModel
from benchmarks.replications import markdown
from benchmarks.timing import quiet_fit


def main() -> None:
    returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "SMI", "CAC"]][-700:]
    rows = {}
    for sweeps in (CutModel.sweeps, 2 * CutModel.sweeps):
        with mock.patch.object(CutModel, "sweeps", sweeps):
            post = quiet_fit(returns, margins="garch", model_error=False, draws=600)
        first = post.structure.edges[0]
        table = bv.summary(post).loc[first]
        var = bv.value_at_risk(post, [1 / 3] * 3, draws=2400, points=1024)
        rows[sweeps] = {
            "tau": table["tau_mean"],
            "its sd": table["tau_sd"],
            "lower tail": table["lambda_lower_mean"],
            "P(Student)": bv.family_probabilities(post).loc[first, "student"],
            "VaR": float(var.mean()),
            "its sd ": float(var.std()),
        }
    print(markdown(pd.DataFrame(rows).T.round(4).rename_axis("steps")))


if __name__ == "__main__":
    main()
