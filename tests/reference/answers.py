"""Record a release's seeded answers about the rows of the saved fits of formats 1 and 2.

With release 0.2.0 installed, this writes answers_0.2.0.json:

    cd tests && python -m reference.answers
"""

import json
from pathlib import Path

import numpy as np

import bayesvine as bv

FOLDER = Path(__file__).parent
FILES = ["format_1", "format_1_learnt", "format_2", "format_2_graph"]


def answers(post):
    """Return each analysis's result for this fit, by its name."""
    data = post.idata["observed_data"]["data"].to_pandas()[list(post.structure.names)]
    first, *_, last = data.columns
    event = {name: (data[name].quantile(0.75), None) for name in (first, last)}
    weights = np.full(data.shape[1], 1 / data.shape[1])
    few = {"draws": 2, "seed": 0}
    coarse = few | {"points": 512}
    found = {
        "probability": bv.probability(post, event, **coarse),
        "value_at_risk": bv.value_at_risk(post, weights, 0.95, **coarse),
        "expected_shortfall": bv.expected_shortfall(post, weights, 0.95, **coarse),
        "risk_contributions": bv.risk_contributions(post, weights, 0.95, **coarse),
        "stress": bv.stress(post, **coarse).covar.fillna(0),
        "portfolio_weights": bv.portfolio_weights(post, "min_variance", **coarse),
        "rank_correlation": bv.rank_correlation(post, **coarse),
        "tail_concentration": bv.tail_concentration(post, 0.05, **coarse),
        "simulate": bv.simulate(post, 3, **few),
    }
    if "options" in post.settings:  # release 0.2.0 cannot predict from the oldest files
        found["predict"] = bv.predict(post, data.drop(columns=last)[:2], last, **few)
    return found


def rounded(result):
    return [float(f"{value:.8g}") for value in np.ravel(result)]


if __name__ == "__main__":
    lines = [
        f'"{file} {name}": {json.dumps(rounded(result))}'
        for file in FILES
        for name, result in answers(bv.load(FOLDER / f"{file}.nc")).items()
    ]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    (FOLDER / f"answers_{bv.__version__}.json").write_text(text, "utf-8")
