"""Saving and loading fits, including files that earlier releases wrote."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fitting import FAMILIES, quick_fit, ranks_fit, returns, saved_and_loaded
from reference import answers, format_3, format_3_parts

import bayesvine as bv
from bayesvine.results import storage

REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.mark.slow
def test_a_new_process_gets_the_same_results(tmp_path):
    names = ["a,b", 'é|"', "=1+1"]
    data = returns().set_axis(names, axis=1).set_axis(pd.date_range("2020", periods=300, tz="CET"))
    post = quick_fit(data, families=FAMILIES, log_likelihood=True)
    post.save(tmp_path / "fit.nc")

    again = bv.load(tmp_path / "fit.nc")
    assert again.structure == post.structure
    assert again.structure.names == tuple(names)
    for name, group in post.groups.items():
        xr.testing.assert_identical(again.groups[name], group)
    code = "import sys, bayesvine as bv\n"
    code += "print(bv.value_at_risk(bv.load(sys.argv[1]), [1, 1, 1]).sum().item())"
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "fit.nc"])
    assert float(printed) == bv.value_at_risk(post, [1, 1, 1]).sum().item()


def test_damage_to_any_part_of_a_file_is_refused(tmp_path):
    path = tmp_path / "fit.nc"
    ranks_fit().save(path)
    whole = path.read_bytes()
    rng = np.random.default_rng(0)
    for start in [*range(1, len(whole), 512), len(whole) - 512, len(whole) - 1]:
        zeroed, flipped = bytearray(whole), bytearray(whole)
        zeroed[start : start + 512] = bytes(len(whole[start : start + 512]))
        flipped[start] ^= 1 << rng.integers(8)
        for content in {bytes(zeroed), bytes(flipped)} - {whole}:
            path.write_bytes(content)
            with pytest.raises(ValueError, match="is damaged"):
                bv.load(path)


def test_other_programs_can_read_a_file_and_add_to_it(tmp_path):
    path = tmp_path / "fit.nc"
    ranks_fit().save(path)
    tau = xr.load_dataset(path, group="posterior", engine="h5netcdf")["tau"]
    np.testing.assert_array_equal(tau, ranks_fit().draws["tau"])
    for size in (1, 10_000):
        notes = xr.Dataset({"x": ("t", np.arange(size))})
        notes.to_netcdf(path, mode="a", group=f"notes{size}", engine="h5netcdf")
        np.testing.assert_array_equal(bv.load(path).draws["tau"], tau)


@pytest.mark.parametrize(
    ("first", "unit", "step"),
    [
        ("1659-01-01", "s", 31 * 86400),
        ("1659-01-01", "us", 1_000_001),
        ("-0500-01-01", "s", 3652 * 86400),
        ("2250-01-01", "s", 365 * 86400),
        ("1700-01-01", "ns", 1850 * 86400 * 10**9 + 1),
    ],
)
def test_dates_of_any_age_are_kept(first, unit, step):
    start = int(np.datetime64(first, unit).astype("int64"))
    dates = np.array([start + k * step for k in range(60)]).astype(f"datetime64[{unit}]")
    found = bv.estimate(returns(60).set_axis(dates), margins="normal", families="gaussian")
    again = saved_and_loaded(found)
    np.testing.assert_array_equal(again.contents.data.index, dates)
    assert again.as_of == found.as_of


def test_files_that_are_not_whole_fits(tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    ranks_fit().save(path)
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(ValueError, match="damaged or was cut short"):
        bv.load(path)
    path.write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="not a saved fit"):
        bv.load(path)
    xr.Dataset({"x": ("t", np.arange(3))}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a fit saved by bayesvine"):
        bv.load(path)
    with monkeypatch.context() as future:
        future.setattr(storage, "FORMAT_VERSION", 99)
        ranks_fit().save(path)
    with pytest.raises(ValueError, match=r"format version 99.*upgrade"):
        bv.load(path)


def test_a_fit_with_an_unregistered_family_still_summarises():
    post = ranks_fit()
    table = post.groups["constant_data"].copy(deep=True)
    table["family_label"][1] = "mine"
    post = replace(post, _groups={**post.groups, "constant_data": table})
    assert len(bv.summary(post)) == 3
    with pytest.raises(ValueError, match=r"'mine'.*register_family"):
        bv.simulate(post, 10)


def test_editing_idata_does_not_change_the_posterior():
    post = replace(ranks_fit())
    post.idata["posterior"]["tau"].values[:] = 0
    assert bv.summary(post).loc["a,b", "tau_mean"] > 0.3


def test_format_1_still_opens_whole():
    """The figures are those of the first release that read the file."""
    post = bv.load(REFERENCE / "format_1.nc")
    assert post.structure.edges[:2] == ("GBP,CAD", "DEM,GBP")
    treatments = ["joint", "latent ranks", "first stage, ranks", "first stage", "fixed"]
    assert list(bv.margin_summary(post)["treatment"]) == treatments
    assert float(post.idata["posterior"]["tau"].sum()) == pytest.approx(26.9682284286)
    pointwise = bv.with_log_likelihood(post).idata["log_likelihood"]["data"]
    assert float(pointwise.sum()) == pytest.approx(-57.605951, abs=1e-4)
    assert bv.value_at_risk(post, [0.2] * 5, predictive=True) == pytest.approx(0.89667, rel=0.01)


@pytest.mark.parametrize(
    ("kind", "path", "loglik"), [("ar1", 678.5000, -378.9411), ("regimes", 657.8783, -353.9898)]
)
def test_format_1_still_opens_with_its_dynamics(kind, path, loglik):
    post = bv.load(REFERENCE / f"format_1_{kind}.nc")
    assert float(bv.dependence_path(post).sum()) == pytest.approx(path, abs=1e-3)
    pointwise = bv.with_log_likelihood(post).idata["log_likelihood"]["data"]
    assert float(pointwise.sum()) == pytest.approx(loglik, abs=1e-3)


def test_format_1_still_opens_with_its_lags():
    scores = bv.log_predictive(bv.load(REFERENCE / "format_1_series.nc"), [0.1, -0.2])
    assert scores.tolist() == pytest.approx([0.253073, -0.633082], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "expected"), [("score", [-0.452950, 0.429301]), ("graph", [-0.488023, 0.068370])]
)
def test_format_2_keeps_spillover_updates_graphs_splines_and_slopes(kind, expected):
    """The figures are those of the fits before they were saved."""
    rows = 100 * bv.log_returns(bv.datasets.fx_rates())[["DEM", "GBP", "CHF"]][-2:]
    scores = bv.log_predictive(bv.load(REFERENCE / f"format_2_{kind}.nc"), rows)
    assert scores.tolist() == pytest.approx(expected, abs=1e-4)


def test_opening_a_file_does_not_import_pymc():
    code = "import sys, bayesvine as bv\n"
    code += "[bv.summary(bv.load(path)) for path in sys.argv[1:]]\n"
    code += "assert not {'pymc', 'pytensor'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code, *REFERENCE.glob("*.nc")], check=True)


@pytest.mark.parametrize(
    "options",
    [{"families": FAMILIES, "method": "wmle"}, {"structure": bv.Rival("student"), "method": "mle"}],
)
def test_an_estimate_is_saved_whole_and_has_a_report(options, tmp_path):
    found = bv.estimate(returns(), margins="normal", **options)
    found.save(tmp_path / "fit.nc")
    again = bv.load(tmp_path / "fit.nc")
    assert repr(again) == repr(found)
    assert again.params.equals(found.params)
    assert again.rejected.equals(found.rejected)
    if found.method == "mle":
        np.testing.assert_allclose(again.standard_errors, found.standard_errors, rtol=1e-3)
    page = bv.write_report(again, tmp_path / "page.html").read_text("utf-8")
    assert "a point estimate" in page
    assert "95% interval" not in page


@pytest.mark.parametrize(
    ("name", "log_score", "taus"),
    [
        ("format_1_rival", 1.82159, 1.45561),
        ("format_1_learnt", 1.91889, 2.21494),
        ("format_2", -6.52924, 1.37679),
        ("format_2_estimate", -6.3502, 1.59191),
        ("format_3", 0.65091, 0.47257),
    ],
)
def test_a_file_gives_the_figures_of_the_release_that_wrote_it(name, log_score, taus):
    post = bv.load(REFERENCE / f"{name}.nc")
    new_rows = [[0.5, -0.2, 0.1], [-1, -1.5, -0.8]]
    assert bv.log_predictive(post, new_rows).sum() == pytest.approx(log_score, abs=1e-4)
    assert bv.summary(post)["tau_mean"].sum() == pytest.approx(taus, abs=1e-4)


def test_a_file_keeps_its_categories_covariates_gaps_and_tails():
    post = bv.load(REFERENCE / "format_2_columns.nc")
    variables = {"a": [2, 5], "b": ["fair", "good"], "c": [False, True], "d": [1.0, None]}
    new_rows = pd.DataFrame(variables | {"age": [40, 60], "region": ["east", "west"]})
    assert bv.log_predictive(post, new_rows).sum() == pytest.approx(1.6399, abs=1e-3)
    assert post.draws["upper_tail_shape"].sel(variable="d").mean() == pytest.approx(
        0.2958, abs=1e-4
    )
    assert list(bv.simulate(post, 5)["b"].cat.categories) == ["poor", "fair", "good"]
    assert list(bv.imputed(post)["row"]) == [3, 9]


def test_format_1_keeps_the_priors_that_were_its_defaults():
    priors = bv.load(REFERENCE / "format_1_learnt.nc").settings["priors"]
    assert priors == {"nu": "gamma(2, loc=2, scale=10)"}
    of_margins = bv.load(REFERENCE / "format_1.nc").settings["priors"]["margins"]
    assert of_margins == {"persistence": "uniform(0, 1)", "reaction": "beta(1, 3)"}


@pytest.mark.parametrize("file", answers.FILES)
def test_older_formats_keep_the_answers_of_the_last_release(file):
    released = json.loads((REFERENCE / "answers_0.2.0.json").read_text("utf-8"))
    for name, result in answers.answers(bv.load(REFERENCE / f"{file}.nc")).items():
        expected = released[f"{file} {name}"]
        np.testing.assert_allclose(np.ravel(result), expected, rtol=1e-5, atol=1e-7, err_msg=name)
        assert "model error" not in result.attrs.get("approximations", "")


@pytest.mark.parametrize("path", sorted(REFERENCE.glob("format_[12]*.nc")), ids=lambda p: p.stem)
def test_older_formats_are_not_corrected_even_once_they_are_saved_again(path):
    post = bv.load(path)
    assert not post.contents.wants_correction
    assert not saved_and_loaded(post).contents.wants_correction


def test_format_3_opens_whole_and_stays_corrected():
    post, data = bv.load(REFERENCE / "format_3.nc"), format_3.sample()
    np.testing.assert_allclose(post.contents.data, data)
    assert post.shape == (2, 20)
    assert "are corrected for model error" in repr(post)

    # The model all but misses this corner, so only a corrected interval holds the count.
    share = ((data["a"] < -1) & (data["b"] > 1)).mean()
    sd = np.sqrt(share * (1 - share) / len(data))
    chance = bv.probability(post, {"a": (None, -1), "b": (1, None)})
    low, high = np.quantile(chance, [0.025, 0.975])
    assert low < share < high
    assert float(chance.std()) == pytest.approx(sd, rel=0.3)
    assert chance.attrs["uncorrected"] < share - 3 * sd


@pytest.mark.parametrize(
    ("part", "given", "mean", "sd"),
    [("design", None, 0.52642, 0.09129), ("pymc", {"age": 2}, 0.49753, 0.07091)],
)
def test_format_3_keeps_designs_small_rank_margins_and_regressors(part, given, mean, sd):
    """The figures are those of the fits before they were saved."""
    post = bv.load(REFERENCE / f"format_3_{part}.nc")
    chances = bv.probability(post, format_3_parts.EVENT, given)
    assert (float(chances.mean()), float(chances.std())) == pytest.approx((mean, sd), abs=1e-4)


def test_a_reader_of_format_2_refuses_format_3_and_does_not_drop_the_correction(monkeypatch):
    monkeypatch.setattr(storage, "FORMAT_VERSION", 2)
    with pytest.raises(ValueError, match="format version 3, and this release reads up to 2"):
        bv.load(REFERENCE / "format_3.nc")
