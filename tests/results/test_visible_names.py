"""A result shows only what is documented, and still answers to the names of its `contents`."""

import copy
import dataclasses
import pickle
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest
from reference_page import entries

import bayesvine as bv

REFERENCE = Path(__file__).parents[1] / "reference"
OF_ANY_FIT = (
    "attrs columns data dependence draws facts groups lags margin_draws margin_params margins "
    "new_rows occasion origin pointwise rows_seen series settings shape streams table variables"
)
HIDDEN = {
    "Posterior": OF_ANY_FIT,
    "Estimate": (
        f"{OF_ANY_FIT} has_sandwich_errors row_log_densities row_weights rule simulated_again "
        "solution"
    ),
    "Draw": (
        "as_each_row as_sample at_covariates copula copula_simulating has_intervals imputed "
        "latest_state margins replicate rolling scores scores_from totals"
    ),
}
OTHER_RESULTS = [name for name in entries() if name.count(".") > 1 and ".sklearn." not in name]


def result_of(kind):
    if kind == "Estimate":
        return bv.load(REFERENCE / "format_2_estimate.nc")
    post = bv.load(REFERENCE / "format_2_score.nc")
    return post if kind == "Posterior" else post.draw()


def visible(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def attributes_in_docstring(kind):
    headings = re.findall(r"^ *([\w, ]+) : ", kind.__doc__, re.M)
    return {name for heading in headings for name in heading.split(", ")}


@pytest.mark.parametrize("kind", HIDDEN)
def test_only_documented_names_show_even_after_the_hidden_ones_are_used(kind):
    result = result_of(kind)
    for name in HIDDEN[kind].split():
        getattr(result, name)
    members = entries()[f"bayesvine.{kind}"]["members"]
    assert visible(result) == {*members, *attributes_in_docstring(type(result))}
    assert "contents" in visible(result)


@pytest.mark.parametrize("name", ["bayesvine.VineModel", *OTHER_RESULTS])
def test_other_results_document_every_visible_name(name):
    kind = pkgutil.resolve_name(name)
    if kind is bv.VineModel:
        names = visible(bv.VineModel(bv.PairCopula("gaussian", 0.5).sample(50, seed=0)))
    elif dataclasses.is_dataclass(kind):
        names = visible(kind) | {field.name for field in dataclasses.fields(kind)}
    else:
        names = visible(kind)
    inherited = [base for base in kind.__mro__ if not base.__module__.startswith("bayesvine")]
    names -= attributes_in_docstring(kind).union(*map(dir, inherited))
    names = {name for name in names if not name.startswith("_")}
    # What is left must be a method or a property, with a docstring of its own.
    members = {name: vars(kind).get(name) for name in names}
    assert [n for n, m in members.items() if not (hasattr(m, "__get__") and m.__doc__)] == []


def test_hidden_names_keep_their_meaning():
    post = result_of("Posterior")
    tau = post.idata["posterior"]["tau"]
    np.testing.assert_array_equal(post.draws["tau"], tau)
    assert post.shape == tau.shape[:2]
    assert post.facts[0] == repr(post).splitlines()[0]
    assert post.lags == 0
    assert post.occasion.startswith("on the day after")
    assert isinstance(post.draw().at_covariates({}), bv.Draw)
    series = bv.load(REFERENCE / "format_1_series.nc")
    assert series.lags == series.idata["posterior"].sizes["edge"] > 0
    assert series.occasion == ""


@pytest.mark.parametrize("kind", HIDDEN)
@pytest.mark.parametrize("name", ["nothing", "_others"])
def test_an_unknown_name_is_reported_against_the_result_itself(kind, name):
    with pytest.raises(AttributeError, match=f"'{kind}' object has no attribute '{name}'"):
        getattr(result_of(kind), name)


@pytest.mark.parametrize("kind", HIDDEN)
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("is_used", [False, True])
def test_a_copy_gives_the_same_answers(kind, copied, is_used):
    def answers(result):
        draw = result if kind == "Draw" else result.draw()
        words = repr(result) if kind == "Draw" else bv.methods_text(result)
        return words, draw.simulate(3, seed=0).to_numpy().tolist()

    original = result_of(kind)
    if is_used:
        answers(original)
    assert answers(copied(original)) == answers(original)
