import html
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitting import ranks_fit, returns

import bayesvine as bv
from bayesvine.cli import analyses, main

pytestmark = pytest.mark.filterwarnings("always::UserWarning")
QUICK = ["--families", "gaussian,clayton", "--draws", "30", "--cores", "1", "--seed", "1"]


@pytest.fixture
def prices(tmp_path):
    table = (1 + returns()).cumprod().set_axis(["=1+1", "b", "c"], axis=1)
    table.to_csv(tmp_path / "prices.csv", index=False)
    return str(tmp_path / "prices.csv")


@pytest.mark.slow
def test_demo_prints_every_result_and_its_reports_path(tmp_path, monkeypatch, capsys):
    """With a quick fit in place of its own; tests/installs.sh runs the real one."""
    post = ranks_fit()
    monkeypatch.setattr(bv, "fit", lambda table, **_: post)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    for words in ["R-hat", "Family probabilities", "lower tail", "99% VaR", "weights"]:
        assert words in printed
    assert "Findings" in Path(printed.split("Report: ")[1].strip()).read_text("utf-8")


def test_fit_saves_and_does_not_overwrite(prices, tmp_path, capsys):
    command = ["fit", prices, "--prices", "--out", str(tmp_path / "out"), *QUICK]
    assert main(command) == 0
    assert bv.load(tmp_path / "out/posterior.nc").structure.names == ("=1+1", "b", "c")
    weights = pd.read_csv(tmp_path / "out/weights.csv", index_col=0)
    assert list(weights.index) == ["'=1+1", "b", "c"]
    assert weights["mean"].sum() == pytest.approx(1)
    assert "warning: " in capsys.readouterr().err  # thirty draws are too few

    assert main(command) == 2
    assert "--force" in capsys.readouterr().err

    page = tmp_path / "out/report.html"
    first, again = page.read_text("utf-8"), ["report", str(tmp_path / "out/posterior.nc")]
    assert "prices.csv; took log returns" in first
    saved = bv.load(tmp_path / "out/posterior.nc")
    methods, latex, markdown = (
        (tmp_path / "out" / name).read_text("utf-8")
        for name in ("methods.txt", "intervals.tex", "intervals.md")
    )
    assert methods == bv.methods_text(saved) + "\n"
    assert methods.splitlines()[0] in html.unescape(first) and latex.strip() in html.unescape(first)
    edges = bv.interval_table(saved).loc[:, :"Both low"].iloc[:, :-1]
    assert edges.to_latex() in latex and r"99\% value at risk" in latex
    assert bv.interval_table(saved).iloc[0]["Both low"].replace(";", " &") in latex
    assert edges.to_markdown() in markdown
    assert main(again) == 2
    page.write_text("stale")
    assert main([*again, "--force", "--json"]) == 0
    assert page.read_text("utf-8") == first
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert printed["diagnosis"]["ok"] is False
    assert [row["mean"] for row in printed["weights"]] == pytest.approx(list(weights["mean"]))


@pytest.mark.slow
def test_update_takes_the_rows_after_a_saved_fit(tmp_path, capsys):
    table = returns().set_axis(pd.bdate_range("2020", periods=300))
    table[:290].to_csv(tmp_path / "old.csv")
    table.to_csv(tmp_path / "all.csv")
    options = ["--margins", "market_garch", "--dynamics", "score", "--method", "sequential"]
    options += ["--no-feedback", "--out", str(tmp_path), *QUICK]
    assert main(["fit", str(tmp_path / "old.csv"), *options]) == 0
    assert "on the fitted rows" in capsys.readouterr().out
    assert main(["update", str(tmp_path / "all.csv"), str(tmp_path), "--json"]) == 0
    assert "after 10 new rows" in json.loads(capsys.readouterr().out)["diagnosis"]["notes"][-1]
    assert main(["update", str(tmp_path / "old.csv"), str(tmp_path)]) == 2
    assert "no row after" in capsys.readouterr().err


def test_inspect_shows_how_a_file_was_understood(tmp_path, capsys):
    path = tmp_path / "kurse.csv"
    path.write_text("Datum;Öl;Gas\n14.03.2020;1.234,5;\n13.03.2020;2,5;7\n", "utf-16")
    assert main(["inspect", str(path)]) == 0
    printed = capsys.readouterr().out
    for words in ["2 rows of 2 columns, from 2020-03-13 to 2020-03-14", "newest first", "1234.5"]:
        assert words in printed
    assert main(["inspect", str(path), "--columns", "Gas", "--json"]) == 0
    (gas,) = json.loads(capsys.readouterr().out)["columns"]
    assert (gas["column"], gas["values"], gas["missing"], gas["median"]) == ("Gas", 1, 1, 7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--prices", "--margins", "gauss"], "unknown margins 'gauss'"),
        (["--prices", "--columns", "b"], "at least 2 columns"),
        (["--prices", "--dynamics", "garch"], "dynamics must be one of"),
        (["--seed", "x"], "--seed"),
        (["--colour"], "--colour"),
    ],
)
def test_bad_input_gets_one_line(prices, capsys, arguments, words):
    assert main(["fit", prices, *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert words in line


def test_no_arguments_prints_help(capsys):
    assert main([]) == 0
    assert "demo" in capsys.readouterr().out


def test_backtest_prints_and_saves(prices, tmp_path, capsys):
    options = ["--window=250", "--weights", "=1+1=0.5,c=0.5", "--families=gaussian", "--cores=1"]
    assert main(["backtest", prices, "--prices", *options, "--out", str(tmp_path / "out")]) == 0
    assert "Backtest over 49 days" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out/backtest_days.csv").shape == (49, 22)
    assert main(["backtest", prices, "--prices", "--levels", "high"]) == 2
    assert "--levels has 'high'" in capsys.readouterr().err


def test_text_columns_laws_and_gaps(tmp_path, capsys):
    rng = np.random.default_rng(0)
    z = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 200)
    table = pd.DataFrame(
        {
            "pain": np.array(["none", "mild", "severe"])[np.digitize(z[:, 0], [-0.4, 0.7])],
            "cost": np.exp(z[:, 1]).clip(max=4),
            "capped": 1 * (z[:, 1] > np.log(4)),
            "region": rng.choice(["east", "west", "north"], 200),
        }
    )
    table.loc[:4, "pain"] = None
    table.to_csv(path := tmp_path / "survey.csv", index=False)
    reading = [str(path), "--categories", "pain=none,mild,severe", "--categories", "region"]
    assert main(["inspect", *reading, "--json"]) == 0
    pain = json.loads(capsys.readouterr().out)["columns"][0]
    assert (pain["missing"], pain["least"], pain["greatest"]) == (5, "none", "severe")
    assert main(["inspect", *reading]) == 0

    law = "--law=cost=lognormal,right_censored=capped,covariate=region"
    options = ["--missing=impute", "--families=gaussian", "--method=sequential", "--draws=20"]
    assert main(["fit", *reading, law, *options, "--seed=0", "--out", str(tmp_path / "out")]) == 0
    post = bv.load(tmp_path / "out/posterior.nc")
    assert post.data.shape == (200, 2)
    assert float(post.draws["tau"].mean()) == pytest.approx(0.41, abs=0.1)
    assert list(bv.simulate(post, 5)["pain"].cat.categories) == ["none", "mild", "severe"]
    assert main(["fit", *reading, "--law=cost=lognormal,censored"]) == 2
    assert "--law has 'censored'" in capsys.readouterr().err


@pytest.fixture
def survey(tmp_path):
    """A saved fit with a column of text, and a name that a spreadsheet would take for a formula."""
    table = (100 * returns(200)).rename(columns={"a": "=a:b"})
    table["c"] = pd.cut(table["c"], [-np.inf, -1, 1, np.inf], labels=["poor", "fair", "good"])
    post = bv.estimate(table, margins="ranks", families="gaussian")
    post.save(tmp_path / "posterior.nc")
    return post, table


@pytest.mark.slow
def test_predict_reads_the_fits_categories_and_saves_what_the_function_gives(
    survey, tmp_path, capsys
):
    post, table = survey
    new = table[["b", "c"]][:25].assign(b=lambda rows: rows["b"].mask(rows.index == 2))
    new.to_csv(tmp_path / "new.csv", index=False)
    command = ["predict", str(tmp_path / "new.csv"), str(tmp_path), "--target", "=a:b"]
    out = ["--out", str(tmp_path / "out/predicted.csv"), "--quantiles", "0.1,0.9"]
    assert main([*command, *out]) == 0
    assert "Saved all 50 lines" in capsys.readouterr().out
    saved = pd.read_csv(tmp_path / "out/predicted.csv")
    expected = bv.predict(post, new, "=a:b", [0.1, 0.9]).values.ravel()
    assert saved["mean"].to_numpy() == pytest.approx(expected)
    assert list(saved["row"][:3]) == [1, 1, 2]
    assert main([*command, *out]) == 2
    assert "add --force" in capsys.readouterr().err

    for rows in (new, new[2:3]):  # in the latter, a column has no value at all
        rows.to_csv(tmp_path / "new.csv", index=False)
        assert main([*command, "--predictive", "--json"]) == 0
        figures = [row["prediction"] for row in json.loads(capsys.readouterr().out)["table"]]
        assert figures == pytest.approx(bv.predict(post, rows, "=a:b", predictive=True).values)
    table[:3].to_csv(tmp_path / "new.csv", index=False)
    assert main([*command[:-1], "c"]) == 0
    assert "0 for poor, 1 for fair, 2 for good" in capsys.readouterr().out


@pytest.mark.slow
def test_probability_takes_intervals_values_and_levels(survey, tmp_path, capsys):
    post, _ = survey
    command = ["probability", str(tmp_path), "--event", "=a:b=:-1", "--event", "c=fair:"]
    assert main([*command, "--given", "b=-2", "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["table"]
    expected = bv.probability(post, {"=a:b": (None, -1), "c": ("fair", None)}, {"b": -2})
    assert row["mean"] == pytest.approx(expected.item())
    assert main(command) == 0
    assert "The probability of =a:b=:-1 and c=fair:" in capsys.readouterr().out
    for entry, reason in [
        ("z=1:", "the names are"),
        ("b=1:2:3", "NAME=LOW:HIGH"),
        ("b=high:", "where a number belongs"),
        ("c=fair", "twice"),
    ]:
        assert main([*command, "--event", entry]) == 2
        assert reason in capsys.readouterr().err


def test_output_in_a_narrow_encoding_escapes_what_it_lacks(tmp_path, monkeypatch):
    returns(50).rename(columns={"a": "Łódź"}).to_csv(tmp_path / "towns.csv", index=False)
    monkeypatch.setattr("sys.stdout", output := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["inspect", str(tmp_path / "towns.csv")]) == 0
    output.seek(0)
    assert r"\u0141ód\u017a" in output.read()


def test_the_files_are_written_even_if_the_output_fails(tmp_path, monkeypatch):
    def closed_pipe(*_, **__):
        raise BrokenPipeError

    monkeypatch.setattr("bayesvine.report.page.render", lambda _: "the page")
    monkeypatch.setattr(analyses, "print", closed_pipe, raising=False)
    found = bv.estimate(returns(50), margins="normal", families="gaussian")
    with pytest.raises(BrokenPipeError):
        analyses._report(found, tmp_path, False, {"portfolio": False})
    assert (tmp_path / "report.html").read_text() == "the page"


def test_typer_reads_the_arguments_itself_so_that_it_expands_wildcards_on_windows(monkeypatch):
    given = []
    monkeypatch.setattr("bayesvine.cli.app", lambda arguments, **_: given.append(arguments))
    monkeypatch.setattr("sys.argv", ["bayesvine", "inspect", "*.csv"])
    assert main() == 0 and given == [None]


def test_columns_of_weights_and_text_clusters_describe_the_sample(tmp_path, capsys):
    table = returns().assign(w=np.arange(300) % 3 + 1, ward=[f"W{k % 30}" for k in range(300)])
    table.to_csv(tmp_path / "survey.csv", index=False)
    design = ["--row-weights", "w", "--clusters", "ward", "--serial", "--columns", "a,b"]
    assert main(["fit", str(tmp_path / "survey.csv"), *design, *QUICK]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "2 variables (a, b)" in printed
    assert "weights of 'w', 30 clusters of 'ward' and the serial dependence, with" in printed
