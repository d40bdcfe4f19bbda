"""What a fitted copula declares, and the record of how its structure was chosen."""

from dataclasses import asdict, replace
from pathlib import Path

import pytest

import bayesvine as bv
from bayesvine.model.copula_parts import Abilities
from bayesvine.model.recorded_rule import StructureRule

REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.mark.parametrize(
    ("name", "abilities", "parts"),
    [
        ("1", {}, set()),
        ("1_rival", {"has_pair_copulas": False}, set()),
        ("1_learnt", {"has_fixed_structure": False}, set()),
        ("1_series", {"joins_columns": False, "is_ordered": True}, {"past"}),
        ("1_ar1", {"is_ordered": True, "varies_by_row": True}, {"paths"}),
    ],
)
def test_each_kind_declares_its_abilities_and_parts(name, abilities, parts):
    copula = bv.load(REFERENCE / f"format_{name}.nc").contents.dependence
    assert copula.abilities == Abilities(**{"has_pair_copulas": True} | abilities)
    assert {part for part in ("paths", "slopes", "past") if getattr(copula, part)} == parts


@pytest.mark.parametrize(
    ("name", "analysis", "error", "words"),
    [
        ("1_series", lambda post: bv.simulate(post, 1), ValueError, "several variables"),
        ("1", bv.forecast, TypeError, "expected the result of fit_series"),
        ("1", bv.dependence_path, ValueError, "constant dependence"),
        ("1", bv.regime_probabilities, ValueError, "constant dependence"),
        ("1_ar1", bv.regime_probabilities, ValueError, "no regimes"),
        ("1_ar1", bv.dependence_slopes, ValueError, "follows no covariates"),
        ("1_rival", lambda post: post.vine(0, 0), ValueError, "not vines"),
    ],
)
def test_an_analysis_refuses_a_fit_that_cannot_serve_it(name, analysis, error, words):
    with pytest.raises(error, match=words):
        analysis(bv.load(REFERENCE / f"format_{name}.nc"))


@pytest.mark.parametrize(
    ("structure", "expected"),
    [
        ("cvine", {"name": "cvine"}),
        (
            bv.Selection("dvine", "rho", exhaustive=True),
            {"name": "Selection", "kind": "dvine", "weight": "rho", "exhaustive": True},
        ),
        (bv.Selection(weight=max), {"name": "Selection", "kind": "rvine", "weight": ""}),
        (bv.Regression("y", criterion="bic"), {"kind": "dvine", "criterion": "bic"}),
        (bv.MarketVine("m", ["a", "b"], "cvm"), {"name": "MarketVine", "kind": "cvm"}),
        (bv.Rival("clayton", "auto"), {"nesting": "auto"}),
    ],
)
def test_a_rule_is_read_from_its_record_or_from_an_older_files_printed_form(
    structure, expected, tmp_path
):
    assert asdict(StructureRule.of(structure)).items() >= expected.items()

    fit = bv.load(REFERENCE / "format_2.nc")
    settings = {key: value for key, value in fit.settings.items() if key != "structure_rule"}
    settings["options"] = settings["options"] | {"structure": str(structure)}
    replace(fit, _settings=settings).save(tmp_path / "older.nc")
    recorded = StructureRule.recorded(bv.load(tmp_path / "older.nc").contents.settings)
    assert asdict(recorded).items() >= expected.items()
