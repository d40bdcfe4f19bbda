"""What tables, plots and the report say of tail limits, of the correction, and of a misfit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fitting import quick_fit
from matplotlib import pyplot as plt

import bayesvine as bv
from bayesvine.cli import main
from bayesvine.report import model_error, page, sentences, terminal
from bayesvine.report.findings import Findings

U = pd.DataFrame(bv.PairCopula("clayton", 3).sample(500, seed=0), columns=["a", "b"])
BOTH_LOW = f"{(U.rank() <= 25).all(axis=1).sum()} of 25"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@cache
def frank(model_error=True, **options):
    options = {"method": "sequential"} | options
    return quick_fit(U, families="frank", model_error=model_error, **options)


def test_a_limit_of_zero_never_looks_measured(monkeypatch):
    post = frank()
    table = bv.interval_table(post)
    assert table.loc["a,b", "Lower tail"] == "none in the model"
    assert table.loc["a,b", "Both low"].endswith(BOTH_LOW)
    assert "Lower tail (model)" in table.to_latex(columns=["Lower tail"])
    assert "hold under the model" in repr(table)
    for result in (bv.summary(post), bv.tail_dependence(post)):
        assert "under the model" in result.attrs["tail_limits"]
    for draws in (bv.tail_dependence(post), post.idata["posterior"]["lambda_upper"]):
        assert set(bv.interval_table(draws).iloc[:, 0]) == {"none in the model"}

    findings = Findings.of(post)
    monkeypatch.setattr(page, "_picture", lambda *_: "")  # only the page's text is read
    for text in (
        table.to_latex(),
        table.to_markdown(),
        "\n".join(terminal.paragraphs(findings)),
        page.render(findings),
        " ".join(text.get_text() for text in bv.plot_tail_dependence(post).texts),
    ):
        assert "none in the model" in text and BOTH_LOW in text
        assert "[0.00, 0.00]" not in text and "[0.000, 0.000]" not in text
    assert BOTH_LOW in " ".join(sentences.sentences(findings))


@pytest.mark.filterwarnings("ignore:the vine is truncated")
def test_pairs_without_an_edge_are_in_the_report_and_the_plot():
    table = U.assign(c=U["b"] + np.random.default_rng(0).normal(0, 0.3, len(U)))
    options = {"structure": bv.Structure.dvine(list("abc")), "truncation": 1}
    post = quick_fit(table, families=["frank", "gaussian"], method="sequential", **options)
    assert "a,c" not in bv.interval_table(post).index
    assert "a,c" in [label.get_text() for label in bv.plot_tail_dependence(post).get_yticklabels()]
    assert "a,c   both low" in "".join(terminal.paragraphs(Findings.of(post)))


@pytest.mark.filterwarnings("ignore:a loss is taken as")
def test_a_table_and_a_plot_show_how_far_each_result_moved():
    corrected, plain = (bv.value_at_risk(frank(on), [1, 1], 0.9) for on in (True, False))
    moved = f"{corrected['moved_in_sds'].item():+z.1f}"
    table = bv.interval_table({"corrected": corrected, "plain": plain})
    assert table["Moved (sds)"].tolist() == [moved, "not corrected"]
    assert f"moved {moved} sd" in bv.plot_value_at_risk(corrected).get_title()
    assert "Moved (sds)" not in bv.interval_table(plain)


@pytest.mark.filterwarnings("ignore:a loss is taken as")
def test_an_answer_that_cannot_be_corrected_says_why():
    post = frank(outliers=0.05, method="joint")
    risk = bv.value_at_risk(post, [1, 1], 0.9)
    why = "corrected for model error, since the answers leave out the outliers"
    assert why in bv.interval_table(risk).attrs["caption"]
    assert why in bv.interval_table(post).attrs["caption"]
    assert why in bv.methods_text(post)
    assert "not corrected" in bv.plot_value_at_risk(risk).get_title()


def test_under_moving_dependence_the_report_says_that_joint_extremes_are_corrected():
    post = frank(dynamics="score")
    text = model_error.of_fit(post.contents, bv.joint_extremes(post, draws=2))
    assert text.startswith("Answers are not corrected") and text.endswith("and so are corrected.")


def test_the_methods_describe_the_correction_only_if_there_is_one():
    corrected, plain = (bv.methods_text(frank(on)) for on in (True, False))
    assert "(Lenk, 2003)" in corrected and "Annals of Statistics 24, 2431-2461" in corrected
    assert "Lenk" not in plain and "not corrected for model error, since" in plain


def test_the_checks_say_where_the_model_misses_and_are_never_corrected():
    checks, plain = (bv.goodness_of_fit(frank(on), progressbar=False) for on in (True, False))
    pd.testing.assert_frame_equal(checks.regions, plain.regions)
    row = checks.regions.loc["a,b", "very low, very low"]
    assert row["missed"] and f"{row['observed']} of 25" == BOTH_LOW
    expected = 500 * frank().vine(0, 0)["a,b"].cdf([[0.05, 0.05]]).item()
    assert row["expected"] == pytest.approx(expected, rel=0.15)
    place = "a in its lowest 5% and b in its lowest 5%"
    assert f"With {place}, the data have {row['observed']} rows" in repr(checks)
    assert place in "".join(terminal.paragraphs(Findings.of(frank())))
    body = checks.regions.query("~region.str.contains('very')")
    assert body["observed"].sum() == 500 and body["expected"].sum() == pytest.approx(500)


def test_a_right_model_is_seldom_said_to_miss_and_an_estimate_has_regions_too():
    def misses(seed, family):
        u = bv.PairCopula("clayton", 3).sample(300, seed=seed)
        estimate = bv.estimate(u, margins="pseudo", families=family)
        tests = bv.goodness_of_fit(estimate, replications=39, cores=1, seed=0, progressbar=False)
        return tests.regions["missed"].any()

    assert sum(misses(seed, "clayton_0") for seed in range(10)) <= 1
    assert all(misses(seed, "gumbel_0") for seed in range(2))


@pytest.mark.parametrize("flag", ["--model-error", "--no-model-error"])
def test_the_command_line_turns_the_correction_on_and_off(flag, tmp_path, capsys):
    path = tmp_path / "table.csv"
    (U[:260] - 0.5).div(50).to_csv(path, index=False)
    is_on = flag == "--model-error"
    model = [flag, "--families", "frank" if is_on else "frank,gaussian", "--margins", "ranks"]
    assert main(["fit", str(path), *model, "--method", "sequential", "--draws", "10"]) == 0
    assert ("not corrected for model error" in capsys.readouterr().out) != is_on
    assert main(["backtest", str(path), *model, "--window", "250", "--cores", "1"]) == 0
    assert ("Corrected for model error" in capsys.readouterr().out) == is_on
