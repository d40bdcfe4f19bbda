"""ArviZ reads a fit, and its saved file, as they are meant."""

from pathlib import Path

import numpy as np
import pytest
from fitting import STRUCTURE, normal_fit, quick_fit, returns

import bayesvine as bv
from bayesvine.analysis import comparison
from bayesvine.results.arviz_versions import _quietly_import

az = _quietly_import("arviz")


@pytest.mark.filterwarnings("ignore:invalid value")  # the R-hat of what is constant
def test_the_saved_file_is_summarised(tmp_path):
    normal_fit().save(tmp_path / "fit.nc")
    table = az.summary(az.from_netcdf(tmp_path / "fit.nc"), round_to=8)
    sigma = normal_fit().draws["sigma"].sel(variable="b").mean()
    assert float(table.loc["sigma[b]", "mean"]) == pytest.approx(float(sigma), rel=1e-4)


def test_a_learnt_fits_total_is_not_taken_for_pointwise_values():
    released = bv.load(Path(__file__).parents[1] / "reference/format_1_learnt.nc")
    for post in (quick_fit(returns(), structure="learn", families="gaussian"), released):
        assert "total_log_likelihood" in post.idata["sample_stats"]
        with pytest.raises(TypeError, match=r"log.likelihood"):
            az.loo(post.idata)


@pytest.mark.parametrize(("margins", "name"), [("normal", "data"), ("ranks", "u")])
def test_the_prior_predictive_has_an_observed_counterpart(margins, name):
    model = bv.VineModel(returns(), margins=margins, structure=STRUCTURE, families="gaussian")
    idata = model.prior_predictive(3, seed=0)
    assert idata["prior_predictive"][name].shape[2:] == idata["observed_data"][name].shape
    if name == "u":
        assert float(idata["observed_data"]["u"].max()) == pytest.approx(300 / 301)


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_the_limit_of_pareto_k_follows_the_number_of_draws(monkeypatch):
    real = comparison.leave_one_out

    def with_known_shapes(groups):
        found = real(groups)
        found.pareto_k.iloc[:] = np.r_[0.5, 0.55, 0.65, np.zeros(297)][:, None]
        return found

    monkeypatch.setattr(comparison, "leave_one_out", with_known_shapes)
    longer = quick_fit(
        returns(), margins="normal", method="sequential", families="gaussian", draws=200
    )
    table = bv.compare({"120 draws": normal_fit(), "400 draws": longer})  # 0.519 and 0.616
    assert table["unreliable"].to_dict() == {"120 draws": 2, "400 draws": 1}
