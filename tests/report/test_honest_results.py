"""What a fit knows reaches its reader: opposite tails, warnings, and results that suit the data."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit, ranks_fit, returns
from matplotlib import pyplot as plt
from scipy import stats

import bayesvine as bv
from bayesvine.analysis.checks.predictive_checks import PredictiveChecks
from bayesvine.backend.versions import import_pymc
from bayesvine.cli import main
from bayesvine.report import fit_checks, sentences, terminal
from bayesvine.report.findings import Findings

pytestmark = pytest.mark.filterwarnings("always::bayesvine.DataWarning")
QUICK = ["--families", "gaussian", "--method", "sequential", "--draws", "10", "--seed", "1"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_tail_in_an_opposite_corner_is_shown():
    truth = bv.PairCopula("clayton", 1.03, rotation=90)
    u = pd.DataFrame(truth.sample(1500, seed=0), columns=["a", "b"])
    post = quick_fit(u, margins="uniform", families="clayton", method="sequential")
    row = bv.summary(post).iloc[0]
    assert (
        row["lambda_upper_lower_eti95_lb"] < 2 ** (-1 / 1.03) < row["lambda_upper_lower_eti95_ub"]
    )
    assert row["lambda_lower_upper_mean"] == row["lambda_lower_mean"] == 0
    assert (u["b"][u["a"] > 0.95] < 0.05).mean() > 0.4  # that is the corner which the label names
    legend = [text.get_text() for text in bv.plot_tail_dependence(post).get_legend().get_texts()]
    assert legend == ["lower", "upper", "low with high", "high with low", "sample"]
    findings = Findings.of(post)
    assert f"{row['lambda_upper_lower_mean']:.3f}" in "".join(terminal.paragraphs(findings))
    assert "low values of b come with extreme high values of a" in "".join(
        sentences.sentences(findings)
    )
    plain = bv.estimate(u, families="gaussian")
    assert "lambda_upper_lower_mean" not in bv.summary(plain)


@pytest.mark.slow
def test_warnings_reach_the_file_the_terminal_the_json_and_the_report(tmp_path, capsys):
    prices = np.exp(returns().cumsum()).set_axis(pd.bdate_range("2020-01-01", periods=300))
    prices.iloc[150:, 0] /= 4
    for name, column in prices.items():
        column = column.drop(prices.index[20]) if name == "c" else column
        column.rename("Close").to_frame().assign(Volume=1).to_csv(tmp_path / f"<{name}>.csv")
    files = sorted(map(str, tmp_path.glob("*.csv")))
    split = r"'<a>'.* in row 2020-07-29 \(a factor of 4"

    for options in ([], ["--prices"]):
        assert main(["inspect", *files, *options]) == 0
        assert re.search("Warning: " + split, capsys.readouterr().out)
    assert main(["inspect", *files, "--prices", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["rows"] == 298  # the gap costs one return, and not two
    assert re.search(split, printed["warnings"][0])

    out = tmp_path / "out"
    assert main(["fit", *files, "--prices", *QUICK, "--out", str(out), "--value", "1e6"]) == 0
    text = capsys.readouterr().out
    post = bv.load(out / "posterior.nc")
    assert len(post.warnings) >= 4 and re.search(split, "".join(post.warnings))
    page = (out / "report.html").read_text("utf-8")
    assert "<a>" not in page
    assert all(warning in text and warning in html.unescape(page) for warning in post.warnings)
    assert "after 2021-02-23, in money, of a worth of 1,000,000" in text
    assert main(["report", str(out), "--force", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["warnings"], printed["as_of"]) == (list(post.warnings), "2021-02-23")


def test_dropped_rows_are_kept_with_the_fit_even_if_warnings_are_silenced(recwarn):
    table = returns().copy()
    table.iloc[3:9, 0] = np.nan
    with pytest.warns(bv.DataWarning, match="dropped 6 of 300"):
        fitted = bv.estimate(table, margins="pseudo", families="gaussian")
    assert "dropped 6 of 300" in fitted.warnings[0]
    assert fitted.warnings[0] in repr(fitted)


def test_a_report_on_amounts_has_their_quantiles_and_no_portfolio():
    peaks = np.exp(5 + 30 * returns())
    post = quick_fit(peaks, margins="lognormal", families="gaussian", method="sequential")
    findings = Findings.of(post)
    text = "".join([*terminal.paragraphs(findings), *sentences.sentences(findings)])
    assert "VaR" not in text and "portfolio" not in text and "Quantiles" in text
    logs = np.log(peaks["b"])
    expected = np.exp(stats.norm.ppf(0.99, logs.mean(), logs.std()))
    assert findings.tables["quantiles"].loc[("b", 0.99), "mean"] == pytest.approx(
        expected, rel=0.03
    )
    assert "risk" in Findings.of(post, portfolio=True).tables
    assert "risk" not in Findings.of(ranks_fit(), portfolio=False).tables


def test_pairs_show_the_summarys_tau_or_say_why_not():
    axes = bv.plot_pairs(ranks_fit())
    row = bv.summary(ranks_fit()).loc["a,b"]
    figures = row[["tau_mean", "tau_eti95_lb", "tau_eti95_ub"]]
    assert axes[0, 1].texts[0].get_text() == "tau {:.2f}\n[{:.2f}, {:.2f}]".format(*figures)
    assert axes[0, 2].texts[0].get_text().startswith("tau* ")
    assert "simulated" in axes[0, 0].figure.get_supxlabel()


def test_the_manuals_advice_gives_arviz_each_assets_own_weight():
    import_pymc()
    import arviz as az

    weights = bv.portfolio_weights(ranks_fit(), draws=40, points=256)
    manual = (Path(__file__).parents[2] / "docs/results.md").read_text("utf-8")
    advice = re.search(r"^az\.summary\(.*weights.*$", manual, re.M)[0]
    table = eval(advice, {"az": az, "bv": bv, "weights": weights})
    np.testing.assert_allclose(
        table["mean"].astype(float), weights.mean(("chain", "draw")), atol=0.006
    )


@pytest.mark.slow
def test_a_report_says_so_first_if_the_copula_cannot_have_made_the_data(tmp_path):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 300))
    options = {"families": "gaussian", "method": "sequential"}
    pages = {}
    for shape, y in {"line": x + noise, "v": abs(x) + 0.3 * noise}.items():
        post = quick_fit(pd.DataFrame({"x": x, "y": y}), **options)
        pages[shape] = bv.write_report(post, tmp_path / "page.html").read_text("utf-8")
    assert "no clear misfit" in pages["line"] and "fails its checks" not in pages["line"]
    assert "no clear misfit" not in pages["v"]
    assert pages["v"].index("the upper tail of x and y") < pages["v"].index("<h2>Findings")
    assert "do not look like the data" in "".join(terminal.paragraphs(Findings.of(post)))


@pytest.mark.parametrize(("in_corner", "is_misfit"), [(2, False), (3, True)])
def test_a_rare_corner_needs_more_than_a_stray_row_to_fail_the_checks(in_corner, is_misfit):
    """Of 20 rows in a tail, 0.2 are expected in the corner. Two come by chance once in 60."""
    columns = ["observed", "mean", "eti95_lb", "eti95_ub", "p_value"]
    figures = {
        ("lower tail", "a,b"): [in_corner / 20, 0.2 / 20, 0, 1 / 20, 0.02],
        ("empirical copula", "all"): [1, 1, 0, 2, 0.5],
    }
    table = pd.DataFrame(figures, columns).T.rename_axis(["check", "variables"])
    assert bool(fit_checks.misfit(PredictiveChecks(table, None), rows=400)) == is_misfit


def test_no_claim_is_made_about_a_tail_that_zeros_hide():
    u = bv.PairCopula("bb1", (1.5, 1.5)).sample(300, seed=0)
    table = pd.DataFrame(np.maximum(u - 0.4, 0), columns=["a", "b"])
    post = quick_fit(table, families="bb1_0", method="sequential")
    text = " ".join(sentences.sentences(Findings.of(post)))
    assert "Many rows share the lowest value of a and b" in text
    assert "Extreme low" not in text and "Extreme high values come together" in text


@pytest.mark.parametrize("hidden", ["a", "b"])
def test_zeros_hide_only_the_opposite_corner_in_which_their_variable_is_low(hidden):
    u = bv.PairCopula("clayton", 2, rotation=90).sample(300, seed=0)  # a is high where b is low
    table = pd.DataFrame(u, columns=["a", "b"])
    table[hidden] = np.maximum(table[hidden] - 0.3, 0)
    post = quick_fit(table, families="clayton_90", method="sequential")
    text = " ".join(sentences.sentences(Findings.of(post)))
    assert ("Extreme low values of b come with" in text) == (hidden == "a")
    assert f"share the lowest value of {hidden}." in bv.interval_table(post).attrs["caption"]
