import re
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fitting import quick_fit, ranks_fit, uniforms
from markdown_it import MarkdownIt

import bayesvine as bv

REFERENCE = Path(__file__).parents[1] / "reference"
AWKWARD = {
    "R&D 5%": r"R\&D 5\%",
    "a_b^2": r"a\_b\textasciicircum{}2",
    r"\input{x}": r"\textbackslash{}input\{x\}",
    "$1 #2 ~$": r"\$1 \#2 \textasciitilde{}\$",
    "<b>a|b</b>": r"\textless{}b\textgreater{}a\textbar{}b\textless{}/b\textgreater{}",
    "[x](y)": "{}[x](y)",
    "*a* `b`": "{}*a* `b`",
    "t-1--2": "t-1-{}-2",
    "&amp; 007": r"\&amp; 007",
    "1e3": "1e3",
}


def draws_of(values, **coords):
    values = np.asarray(values, dtype=float)[None]
    return xr.DataArray(values, coords, ["chain", "draw", *coords])


def numbers_in(text):
    return [float(number) for number in re.findall(r"-?[\d.]+(?:e-\d+)?", text)]


def cells_when_rendered(markdown):
    html = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown)
    rows = re.findall(r"<tr>(.*?)</tr>", html, re.S)
    cells = [re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in rows]
    assert not any("<" in cell for row in cells for cell in row)
    return [[unescape(cell) for cell in row] for row in cells]


@pytest.mark.parametrize("point", ["mean", "median"])
def test_a_fit_has_the_quantiles_of_its_draws(point):
    post = ranks_fit()
    table = bv.interval_table(post, 0.8, digits=4, point=point)
    for heading, name in [("Kendall's tau", "tau"), ("Lower tail", "lambda_lower")]:
        for edge in post.structure.edges:
            draws = post.idata["posterior"][name].sel(edge=edge).values
            expected = [getattr(np, point)(draws), *np.quantile(draws, [0.1, 0.9])]
            cell = table.loc[edge, heading]
            if name != "tau" and expected[2] < 5e-5:
                assert cell == "almost " * bool(draws.any()) + "none in the model"
            else:
                assert numbers_in(cell) == pytest.approx(expected, abs=5.1e-5)
    assert table.loc["a,b", "Family"] == "Clayton"
    assert table.loc["b,c", "Family"] == "Gumbel (90°)"
    assert numbers_in(table.loc["b,c", "Low with high tail"])[0] > 0.3
    assert f"{point}s with equal-tailed 80% credible" in table.attrs["caption"]
    assert table.attrs["approximations"] == " ".join(post.approximations)


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [
        (0.5, 0.56, "0.530 [0.503, 0.557]"),
        (-2e6, 4e6, "1,000,000 [-1,700,000, 3,700,000]"),
        (1e-8, 3e-8, "2.0e-08 [1.1e-08, 2.9e-08]"),
        (-1e-4, 4e-3, "0.0020 [0.0001, 0.0038]"),
        (3.0, 3.0, "3.00 [3.00, 3.00]"),
        (0.0, 0.0, "0.00 [0.00, 0.00]"),
    ],
)
def test_the_digits_suit_the_width_of_the_interval(low, high, text):
    assert bv.interval_table(draws_of(np.linspace(low, high, 101)), 0.9).iloc[0, 0] == text


def test_infinite_and_undefined_draws_are_not_hidden():
    periods = draws_of([*range(1, 91), *[np.inf] * 9, np.nan])
    table = bv.interval_table(periods, point="median", digits=0)
    assert table.iloc[0, 0] == "50 [3, inf]"
    assert "undefined are left out" in table.attrs["caption"]


def test_several_results_share_a_table_in_any_order_of_dimensions():
    grid = draws_of(np.arange(6.0).reshape(1, 2, 3).repeat(2, 0), asset=["a", "b"], day=[1, 5, 10])
    grid = grid.transpose("asset", "draw", "day", "chain")
    table = bv.interval_table({"VaR": grid, "ES": draws_of([7, 7])}, digits=0, point="median")
    assert table.iloc[[1, 3, 6], 0].to_dict() == {
        "VaR, a, 5": "1 [1, 1]",
        "VaR, b, 1": "3 [3, 3]",
        "ES": "7 [7, 7]",
    }
    rendered = cells_when_rendered(bv.interval_table(grid, digits=0).to_markdown())
    assert rendered[0] == ["Asset", "Day", "Mean [95% interval]"]
    assert rendered[5] == ["b", "5", "4 [4, 4]"]


def test_names_stay_text_in_markdown_and_in_latex(tmp_path):
    values = np.linspace(-2, -1, 11)[:, None] * np.ones(len(AWKWARD))
    table = bv.interval_table(draws_of(values, variable=list(AWKWARD)), digits=1)
    table = table.iloc[::-1].rename(columns=lambda _: "50% | more")  # it survives editing

    header, *rows = cells_when_rendered(table.to_markdown())
    assert header == ["Variable", "50% | more"]
    assert rows[::-1] == [[name, "-1.5 [-2.0, -1.0]"] for name in AWKWARD]

    table.to_latex(tmp_path / "table.tex", caption=True)
    lines = (tmp_path / "table.tex").read_text("utf-8").splitlines()
    assert r"Variable & 50\% \textbar{} more \\" in lines
    assert r"95\% intervals.}" in lines[1]
    for escaped in AWKWARD.values():
        assert rf"{escaped} & $-$1.5 [$-$2.0, $-$1.0] \\" in lines
    assert table.to_latex(columns=["50% | more"]) == table.to_latex()
    assert "R&D 5% &" in table.to_latex(escape=False)


def test_a_line_break_in_a_name_does_not_end_its_row():
    table = bv.interval_table({"a\n\nb": draws_of([1, 2])})
    assert cells_when_rendered(table.to_markdown())[1][0] == "a  b"
    assert "a  b &" in table.to_latex()


def test_an_estimate_has_no_intervals_and_a_bootstrap_is_not_called_credible():
    estimate = bv.estimate(uniforms(), families=["gaussian", "clayton"])
    table = bv.interval_table(estimate)
    assert table["Kendall's tau"].tolist() == [
        f"{tau:.2f}" for tau in bv.summary(estimate)["tau_mean"]
    ]
    assert list(bv.interval_table(bv.tail_dependence(estimate))) == ["Estimate"]
    replications = estimate.bootstrap(3, seed=0, cores=1, progressbar=False)
    for draws in (replications, replications.idata["posterior"]["tau"]):
        caption = bv.interval_table(draws).attrs["caption"]
        assert "bootstrap" in caption and "credible" not in caption


def test_a_learnt_structure_gives_the_probability_of_each_edge():
    post = bv.load(REFERENCE / "format_1_learnt.nc")
    table = bv.interval_table(post)
    assert list(table.index) == list(post.structure.edges)
    expected = bv.summary(post).loc[table.index, "edge_prob"]
    assert table["P(edge)"].astype(float).tolist() == pytest.approx(expected.tolist(), abs=0.0051)


def test_a_sequential_fit_is_called_approximate():
    post = quick_fit(uniforms(), margins="uniform", families="gaussian", method="sequential")
    assert "approximate posterior" in bv.interval_table(post).attrs["caption"]


@pytest.mark.parametrize(
    ("draws", "options", "message"),
    [
        (pd.DataFrame({"a": [1.0]}), {}, "not DataFrame"),
        ({"a": 1.5}, {}, "mapping of such DataArrays"),
        (draws_of([1, 2]), {"point": "mode"}, "point must be one of"),
        (draws_of([1, 2]), {"digits": -1}, "digits"),
        (draws_of([1, 2]), {"prob": 95}, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(draws, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bv.interval_table(draws, **options)
