import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayesvine as bv
from bayesvine import DataError, DataWarning, datasets, log_returns
from bayesvine.data import preparation
from bayesvine.data.roles import Expected, Request, Role, Use

pytestmark = pytest.mark.filterwarnings("error")


def prepare_table(data, uniform=False):
    return preparation.prepare_table(data, Request(default=Expected(is_uniform=uniform))).rows


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def returns(rng):
    return pd.DataFrame(rng.normal(size=(200, 3)), columns=["a", "b", "c"])


@pytest.fixture
def u(rng):
    return pd.DataFrame(rng.uniform(size=(200, 2)), columns=["a", "b"])


@pytest.mark.parametrize(("shape", "message"), [((50, 1), "2 columns"), ((9, 2), "10 rows")])
def test_a_small_table_is_refused(rng, shape, message):
    with pytest.raises(DataError, match=f"at least {message}"):
        prepare_table(rng.normal(size=shape))


def test_few_rows_beside_columns_draw_a_warning_at_the_callers_line(rng):
    with pytest.warns(DataWarning, match="10 rows are few for 30 columns") as caught:
        prepare_table(rng.normal(size=(10, 30)))
    assert [warning.filename for warning in caught] == [__file__]


def test_incomplete_rows_are_dropped_and_counted_by_column(returns):
    returns.loc[:4, "b"] = returns.loc[[0, 199], "a"] = np.nan
    with pytest.warns(DataWarning, match=r"6 of 200 rows .*\(5 in 'b' and 2 in 'a'\)"):
        table = prepare_table(returns)
    assert list(table.index) == list(range(5, 199))
    assert len(returns) == 200


def test_a_table_with_little_left_is_refused(returns):
    returns.loc[20:, "c"] = np.nan
    with pytest.raises(DataError, match=r"\(180 in 'c'\) leave only 20 of 200 rows"):
        prepare_table(returns)


def test_a_constant_column_is_refused(returns):
    with pytest.raises(DataError, match=r"'KO' is constant \(0.0 in all 200 rows\)"):
        prepare_table(returns.assign(KO=0))


@pytest.mark.parametrize("transform", [lambda x: 2 * x, np.negative, np.exp, lambda x: x.round(6)])
def test_a_monotone_copy_is_refused_with_both_names(transform):
    returns = log_returns(datasets.fx_rates())
    with pytest.raises(DataError, match="'GBP' and 'copy' are perfectly dependent"):
        prepare_table(returns.assign(copy=transform(returns["GBP"])))


def test_strong_dependence_passes(returns):
    assert prepare_table(returns.assign(b=returns["a"] + 0.02 * returns["b"])).shape == (200, 3)


def test_heavily_tied_and_discrete_columns_are_named(returns):
    returns["a"] = returns["a"].abs().where(returns.index % 5 > 1, 0)
    returns["c"] = np.sign(returns["c"])
    with pytest.warns(DataWarning, match=r"'a' \(.*0 in 40% of rows\) and 'c' \(2 distinct"):
        prepare_table(returns)


@pytest.mark.parametrize("rows", [250, 1860])
def test_prices_draw_a_warning(rows):
    with pytest.warns(DataWarning, match="'DAX', 'SMI', 'CAC' and 'FTSE' look like prices"):
        prepare_table(datasets.eu_stocks().tail(rows))


def test_rows_that_must_be_in_time_order_are_checked_in_that_order():
    prices = datasets.eu_stocks().tail(250).set_axis(pd.date_range("2020-01-01", periods=250))
    shuffled = prices.sample(frac=1, random_state=0)
    with pytest.warns(DataWarning) as caught:
        preparation.prepare_table(shuffled, Request(is_in_time_order=True))
    assert any("look like prices" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("rows", "phi"), [(50, 0.6), (300, 0.9), (2000, 0.97)])
def test_positive_stationary_series_are_not_taken_for_prices(rng, rows, phi):
    levels = 100 + lfilter([1], [1, -phi], rng.normal(size=(rows, 5)), axis=0)
    np.testing.assert_array_equal(prepare_table(levels), levels)


def test_uniform_data_pass_unchanged(u):
    pd.testing.assert_frame_equal(prepare_table(u, uniform=True), u)


@pytest.mark.parametrize("value", [-0.01, 1.0000001])
def test_uniform_data_outside_the_unit_interval_are_refused(u, value):
    u.loc[7, "b"] = value
    with pytest.raises(DataError, match=f"'b' holds {value} in row 7"):
        prepare_table(u, uniform=True)


def test_a_column_far_from_uniform_is_named(u):
    with pytest.warns(DataWarning, match=r"of 'b' \(Kolmogorov distance 0.\d+\) are far"):
        prepare_table(u.assign(b=u["b"] ** 2), uniform=True)


def test_exact_zeros_and_ones_move_inside_and_keep_their_ranks(u):
    u = u.clip(0.01, 0.99)
    u.loc[:2, "a"] = [0, 1e-6, 1]
    with pytest.warns(DataWarning, match=r"exactly 0 or 1 \(2 in 'a'\)"):
        table = prepare_table(u, uniform=True)
    assert list(table.loc[:2, "a"]) == [5e-7, 1e-6, 1 - 1 / 400]
    pd.testing.assert_frame_equal(table.iloc[3:], u.iloc[3:])


def test_a_one_moves_inside_even_beside_the_largest_float_below_it(u):
    u.loc[:1, "a"] = [1, np.nextafter(1, 0)]
    with pytest.warns(DataWarning, match="exactly 0 or 1"):
        assert prepare_table(u, uniform=True)["a"].max() < 1


@pytest.mark.parametrize("name", ["rownames", "ID", "patient_id", "Unnamed: 0"])
def test_a_column_of_identifiers_draws_a_warning_and_a_measurement_does_not(name):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({name: rng.permutation(500)[:60], "paid": rng.permutation(500)[:60]})
    with pytest.warns(DataWarning, match=f"'{name}' looks like an identifier") as caught:
        prepare_table(table)
    assert len(caught) == 1
    prepare_table(table + rng.random(table.shape))  # warnings are errors here


def test_every_column_gets_its_role_and_the_variables_come_first(returns, rng):
    table = returns.assign(soil=rng.choice(["clay", "loam", "sand"], 200), years=2.0, capped=False)
    uses = [
        Use("soil", Role.COVARIATE, "Law"),
        Use("a", Role.COVARIATE, "Law"),
        Use("years", Role.EXPOSURE, "Law"),
        Use("capped", Role.CENSORING, "Law"),
    ]
    prepared = preparation.prepare_table(table.iloc[:, ::-1], Request(uses, variables=["a"]))
    assert {name: role.value for name, role in prepared.roles.items()} == {
        **dict.fromkeys("cba", "variable"),
        **{"capped": "censoring flag", "years": "exposure", "soil": "covariate"},
    }
    assert list(prepared.rows) == list(prepared.roles) == list(prepared.columns.names)
    assert list(prepared.variables) == ["c", "b", "a"]
    assert prepared.rows["soil"].tolist() == ["cls".index(soil[0]) for soil in table["soil"]]
    pd.testing.assert_frame_equal(prepared.columns.matched(table), prepared.rows)


def test_weights_follow_their_rows_through_dropping_and_sorting_with_repeated_labels(returns, rng):
    table = returns.set_axis(
        pd.Timestamp(2020, 1, 1, 9) + pd.to_timedelta(np.arange(200) // 2, "h")
    )
    table = table.iloc[rng.permutation(200)].assign(
        c=np.where(np.arange(200) % 9, returns["c"], None)
    )
    with pytest.warns(DataWarning, match="dropped 23|sorted by date"):
        prepared = preparation.prepare_table(
            table, Request(is_in_time_order=True), weights=np.exp(table["a"].to_numpy())
        )
    assert prepared.rows.index.is_monotonic_increasing
    expected = np.exp(prepared.rows["a"])
    np.testing.assert_allclose(prepared.weights, expected / expected.mean())


@pytest.mark.parametrize("margins", ["pseudo", {"a": bv.Law("normal", covariates=["c"])}])
def test_a_fit_reads_the_users_table_only_once(returns, margins):
    class ReadOnce(dict):
        """A mapping of columns, which pandas has to convert whenever the table is needed."""

        reads = 0

        def __getitem__(self, name):
            self.reads += 1
            return super().__getitem__(name)

    table = ReadOnce(returns.to_dict("list"))
    pd.DataFrame(table)
    one_conversion, table.reads = table.reads, 0
    weights = np.ones(200) if margins == "pseudo" else None
    bv.estimate(table, margins=margins, families="gaussian", weights=weights)
    assert table.reads == one_conversion > 0
