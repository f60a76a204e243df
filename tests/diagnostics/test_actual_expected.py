import math
from itertools import pairwise

import cohorts
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import decrement as dc

COLUMNS = {"duration": "t", "cause": "end", "censored": "in"}
SUMS = ["exposure", "actual", "expected"]
FLAT = dc.Model({"a": dc.Constant(rate=0.1), "b": dc.Constant(rate=0.3)}, unit="year")


def records(t, end, **columns):
    return pd.DataFrame({"t": t, "end": end, **columns})


def cells(table, column):
    return table.set_index(["cause", "start"])[column].to_dict()


def simulated(size=4000, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=size)
    times = np.array([4 * rng.weibull(1.5, size), rng.exponential(8 * np.exp(-0.5 * x)), rng.uniform(2, 7, size)])
    end = np.array(["a", "b", "in"])[times.argmin(axis=0)]
    return records(times.min(axis=0), end, x=x, sex=rng.choice(["F", "M"], size))


def test_late_entry_and_weights_by_hand():
    data = records([1.0, 2.5, 4.0], ["a", "in", "b"], since=[0, 0.5, 2], n=[1, 2, 3])
    table = dc.actual_expected(FLAT, data, bands=[1, 3], entry="since", weight="n", **COLUMNS)
    assert table["cause"].tolist() == ["a"] * 3 + ["b"] * 3
    assert table["end"].tolist() == [1, 3, math.inf] * 2
    assert table["exposure"].tolist() == [2, 6, 3] * 2
    assert table["actual"].tolist() == [1, 0, 0, 0, 0, 3]
    np.testing.assert_allclose(table["expected"], [0.2, 0.6, 0.3, 0.6, 1.8, 0.9])


def test_limits_are_garwoods_and_credibility_is_the_square_root_rule():
    data = records([1.0, 1.0], ["b", "in"], n=[10, 90])
    a, b = dc.actual_expected(FLAT, data, weight="n", full_credibility=40, **COLUMNS).itertuples()
    assert (a.ratio, a.lower, a.upper * 10) == pytest.approx((0, 0, -math.log(0.025)))
    assert stats.poisson.sf(9, 30 * b.lower) == pytest.approx(0.025)
    assert stats.poisson.cdf(10, 30 * b.upper) == pytest.approx(0.025)
    assert (b.credibility, b.credible_ratio) == pytest.approx((0.5, 0.5 / 3 + 0.5))
    assert (a.credibility, a.credible_ratio) == (0, 1)


def test_a_select_or_ultimate_table_is_read_at_each_age():
    q = {60: 0.01, 61: 0.02, 62: 0.04}
    data = records([2.0, 1.0], ["in", "death"], age=[60.5, 61])
    basis = dc.Model({"death": dc.Shifted(dc.Tabular(q), "age")}, unit="year")
    force = -np.log1p(-np.array(list(q.values())))
    table = dc.actual_expected(basis, data, bands=[1], **COLUMNS)
    np.testing.assert_allclose(table["expected"], [force @ [0.5, 1.5, 0], force @ [0, 0.5, 0.5]])
    select = dc.Model({"death": dc.Tabular(q, select={60: [0.005], 61: [0.007]}, issue_age="age")}, unit="year")
    table = dc.actual_expected(select, data.assign(age=[60, 61]), **COLUMNS)
    assert table["expected"].item() == pytest.approx(-math.log(0.995 * 0.98 * 0.993))
    with pytest.raises(dc.DataError, match="outside the times"):
        dc.actual_expected(basis, data.assign(t=5.0), **COLUMNS)


def test_masses_expect_their_probability_and_act_in_order():
    basis = dc.Model({"a": dc.AtTimes([1, 2], [0.5, 0.2]), "b": dc.AtTimes([1, 3], [0.4, 1]), "c": dc.Constant(rate=1)})
    data = records([1, 1, 1, 1, 3, 2], ["a", "b", "c", "in", "b", "in"], since=[0, 0, 0, 0, 0, 1])
    table = dc.actual_expected(basis, data, bands=[1, 2], entry="since", **COLUMNS)
    # At time 1, the exit by force meets no mass, the exit by "a" only the first, and the late entrant neither.
    expected = {
        ("a", 0): 4 * 0.5,
        ("a", 1): 2 * 0.2,
        ("b", 0): 3 * 0.4,
        ("b", 2): 1,
        ("c", 0): 5,
        ("c", 1): 2,
        ("c", 2): 1,
    }
    assert cells(table, "expected") == pytest.approx(expected)
    assert cells(table, "variance")["b", 0] == pytest.approx(3 * 0.4 * 0.6)
    assert cells(table, "variance")["b", 2] == 0


def test_a_mass_on_a_shifted_clock_is_met_once_despite_rounding():
    basis = dc.Model({"retire": dc.Shifted(dc.AtTimes([60], [0.3]), "age"), "b": dc.Constant(rate=0.01)})
    ages = np.arange(201, 599) / 10
    for end, met in (("retire", 0.3), ("in", 0.3), ("b", 0)):
        data = records((60 - ages).round(1), end, age=ages)
        table = dc.actual_expected(basis, data, bands=np.arange(1, 400) / 10, **COLUMNS)
        assert table.query("cause == 'retire'")["expected"].sum() == pytest.approx(met * len(ages))
        assert end != "retire" or np.allclose(table.query("cause == 'retire'")["ratio"], 1 / 0.3)


@pytest.mark.parametrize("resolution", [None, 0.01])
def test_an_exit_that_a_standard_rules_out_is_counted(resolution):
    basis = dc.Model({"a": dc.Piecewise([1], [0.2, 0]), "b": dc.Constant(rate=0.1)})
    table = dc.actual_expected(basis, records([2.0], ["a"]), bands=[1], resolution=resolution, **COLUMNS)
    assert cells(table, "actual") == {("a", 0): 0, ("a", 1): 1, ("b", 0): 0, ("b", 1): 0}
    assert cells(table, "ratio")["a", 1] == math.inf
    assert not table.isna().any(axis=None)


@pytest.mark.parametrize(("low", "high"), [(0, 1.7), (0.5, 4), (2, 2.003), (0, 0.003), (1.2, math.inf)])
@pytest.mark.parametrize("end", ["a", "b", "?"])
def test_an_interval_exit_against_quadrature(low, high, end):
    basis = dc.Model({"a": dc.Weibull(shape=0.6, rate=0.4), "b": dc.Gompertz(rate=0.1, growth=0.3)})
    cumulative = {"a": lambda t: 0.4 * t**0.6, "b": lambda t: np.expm1(0.3 * t) / 3}
    force = {"a": lambda t: 0.24 * t**-0.4, "b": lambda t: 0.1 * np.exp(0.3 * t)}

    def mean(value, causes):
        def integrand(t):
            return value(t) * sum(force[k](t) for k in causes) * np.exp(-cumulative["a"](t) - cumulative["b"](t))

        ends = np.unique(np.clip([low, 1, 3, 25], low, high))
        return sum(integrate.quad(integrand, *part, epsabs=0)[0] for part in pairwise(ends))

    data = records([low], [end], by=[high])
    table = dc.actual_expected(basis, data, bands=[1, 3], upper="by", unknown="?", **COLUMNS)
    named = "ab" if end == "?" else end
    whole = mean(lambda t: 1, named)
    for row in table.itertuples():
        own, start, stop = cumulative[row.cause], row.start, row.end
        expected = mean(lambda t, own=own, a=start, b=stop: own(np.clip(t, a, b)) - own(a), named)
        exposure = mean(lambda t, a=start, b=stop: np.clip(t, a, b) - a, named)
        actual = mean(lambda t, a=start, b=stop: a < t <= b, row.cause) if row.cause in named else 0
        assert (row.exposure, row.actual, row.expected) == pytest.approx(np.array([exposure, actual, expected]) / whole)
    assert table["actual"].sum() == pytest.approx(1)
    assert table["unknown"].sum() == pytest.approx(float(end == "?"))


def test_an_exit_in_the_closing_year_of_a_table():
    basis = dc.Model({"a": dc.Tabular([0.5, 1])}, unit="year")
    row = dc.actual_expected(basis, records([1.0], ["a"]), resolution=1, **COLUMNS).iloc[0]
    assert (row["exposure"], row["expected"]) == pytest.approx((1.5, math.log(2) + 1))


def test_over_every_outcome_of_a_coarse_study_actual_equals_expected():
    """Each outcome weighted by its exact probability, with masses inside and on the ends of the intervals."""
    causes = {
        "a": dc.Weibull(shape=0.7, rate=0.2) + dc.AtTimes([0.5, 2], [0.1, 0.3]),
        "b": dc.Piecewise([1.3], [0.1, 0.4]),
        "c": dc.AtTimes([2, 2.5, 3.5], [0.5, 0.2, 1]),
    }
    basis = dc.Model(causes)
    chance = basis.predict().probability([0, 2, 4])["estimate"].to_numpy().reshape(3, 3)
    data = records(np.repeat([0.0, 2.0], 3), list("abc") * 2, n=np.diff(chance, axis=0).ravel())
    data = pd.concat([data.assign(n=0.7 * data["n"]), data.assign(n=0.3 * data["n"], end="?")])
    bands = [0.5, 1, 2.2, 3]
    table = dc.actual_expected(basis, data, bands=bands, resolution=2, weight="n", unknown="?", **COLUMNS)
    truth = np.diff(basis.predict().probability([0, *bands, 4])["estimate"].to_numpy().reshape(-1, 3), axis=0).T
    np.testing.assert_allclose(table["actual"], truth[truth > 0], rtol=1e-8)
    np.testing.assert_allclose(table["expected"], truth[truth > 0], rtol=1e-8)


@pytest.mark.parametrize("kind", ["exact", "resolution", "unknown"])
def test_free_rates_reproduce_their_own_cells(kind):
    """The score equation of a free rate is that actual equals expected, however coarse the records."""
    data, arguments = simulated(1500), {}
    if kind == "resolution":
        data["t"], arguments = np.floor(data["t"] / 0.75) * 0.75, {"resolution": 0.75}
    if kind == "unknown":
        data.loc[(data["end"] != "in") & (data.index % 4 == 0), "end"], arguments = "?", {"unknown": "?"}
    model = dc.Model({"a": dc.Piecewise([1, 3], "sex"), "b": dc.Piecewise([1, 3], "sex")})
    table = dc.actual_expected(model.fit(data, **COLUMNS, **arguments), data, bands=[1, 3], by="sex")
    assert len(table) == 12
    np.testing.assert_allclose(table["ratio"], 1, rtol=1e-6)


def test_whole_day_records_give_whole_counts_split_or_not():
    rng = np.random.default_rng(1)
    issued = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(0, 1500, 3000), "D")
    left = issued + pd.to_timedelta(rng.choice([0, 200, 364, 365, 366, 730, 731, 1400], 3000), "D")
    raw = pd.DataFrame({"issued": issued, "left": left, "why": rng.choice(["a", "b"], 3000)})
    study = dc.durations(
        raw, start="issued", exit="left", cause="why", unit="year", window=("2016-01-01", "2019-12-31")
    )
    whole = dc.actual_expected(FLAT, study.records, bands=[1, 2, 3], **study.arguments)
    split = dc.actual_expected(FLAT, dc.split_exposure(study, "policy_year"), by="policy_year", **study.arguments)
    np.testing.assert_allclose(whole["actual"], whole["actual"].round(), atol=1e-9)
    np.testing.assert_allclose(split.sort_values(["cause", "policy_year"])[SUMS], whole[SUMS], rtol=1e-9)


@given(
    st.lists(
        st.tuples(st.integers(1, 40), st.sampled_from(["a", "b", "in"]), st.integers(1, 3)), min_size=1, max_size=8
    ),
    st.sets(st.integers(1, 40), max_size=4),
    st.sampled_from([None, 0.25]),
)
def test_splitting_rows_repeating_them_and_banding_change_no_total(rows, edges, resolution):
    basis = dc.Model({"a": dc.Weibull(shape=0.8, rate=0.3) + dc.AtTimes([1, 2], [0.2, 0.3]), "b": FLAT.causes["b"]})
    data = pd.DataFrame(rows, columns=["t", "end", "n"]).assign(t=lambda d: d["t"] / 10, since=0.0)
    arguments = {**COLUMNS, "entry": "since", "resolution": resolution}
    whole = dc.actual_expected(basis, data, weight="n", **arguments)
    parts = pd.concat([data.assign(t=data["t"] / 2, end="in"), data.assign(since=data["t"] / 2)], ignore_index=True)
    banded = dc.actual_expected(
        basis, parts.loc[parts.index.repeat(parts["n"])], bands=np.sort([*edges]) / 10, **arguments
    )
    np.testing.assert_allclose(banded.groupby("cause")[SUMS[1:]].sum(), whole[SUMS[1:]], rtol=1e-8, atol=1e-12)


def test_equal_amounts_change_no_ratio_and_sampling_weights_have_no_scale():
    data = simulated(500).assign(size=250.0, w=lambda d: np.exp(d["x"]))
    judged = ["ratio", "lower", "upper", "credibility"]
    plain = dc.actual_expected(FLAT, data, bands=3, **COLUMNS)
    amounts = dc.actual_expected(FLAT, data, bands=3, amount="size", **COLUMNS)
    np.testing.assert_allclose(amounts[judged], plain[judged])
    np.testing.assert_allclose(amounts["actual"], 250 * plain["actual"])
    sampled = dc.actual_expected(FLAT, data.assign(w=1e6 * data["w"]), weight="w", weight_type="sampling", **COLUMNS)
    np.testing.assert_allclose(sampled[judged], dc.actual_expected(FLAT, data, amount="w", **COLUMNS)[judged])


@pytest.mark.parametrize(("spread", "lives"), [(0.5, 100), (1.5, 100), (1.0, 600)])
def test_limits_by_amount_cover_the_true_ratio(spread, lives):
    rng, studies = np.random.default_rng(2), 1000
    t = rng.exponential(1 / 0.08, studies * lives)
    data = records(np.minimum(t, 1), np.where(t < 1, "a", "in"), size=rng.lognormal(0, spread, len(t)))
    data["study"] = np.arange(len(t)) % studies
    table = dc.actual_expected(dc.Model({"a": dc.Constant(rate=0.1)}), data, by="study", amount="size", **COLUMNS)
    too_high, too_low = (table["lower"] > 0.8).mean(), (table["upper"] < 0.8).mean()
    assert max(too_high, too_low) <= 0.025
    # Like exact Poisson limits, they are cautious when exits are few, but not once there are dozens.
    assert lives < 600 or too_high + too_low > 0.02


def test_groups_keep_their_order_and_the_frame_is_untouched():
    data = simulated(300).assign(size=lambda d: pd.cut(d["x"], [-9, 0, 9, 99], labels=["small", "large", "none"]))
    data.index = [7] * len(data)
    before = data.copy()
    table = dc.actual_expected(FLAT, data, by=["size", "sex"], **COLUMNS)
    assert table["size"].tolist() == ["small"] * 4 + ["large"] * 4
    counts = data[data["end"] != "in"].groupby(["size", "sex", "end"], observed=True).size()
    assert table["actual"].tolist() == counts.tolist()
    pd.testing.assert_frame_equal(data, before)


def test_a_number_of_bands_shares_out_the_exits():
    data = simulated()
    counts = dc.actual_expected(FLAT, data, bands=5, **COLUMNS).groupby("start")["actual"].sum()
    assert len(counts) == 5 and np.ptp(counts) <= 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"truncation": 9}, "Right-truncated"),
        ({"by": "gap"}, "'gap' is missing in 1 row"),
        ({"by": "ratio"}, "name of a column of the result"),
        ({"amount": "gap"}, "'gap' is missing"),
        ({"amount": "ratio"}, "'ratio' is negative"),
        ({"amount": "t", "weight": "t"}, "count twice"),
        ({"amount": "sum"}, "'sum' is missing"),
        ({"bands": [2, 1]}, "strictly increasing"),
        ({"bands": 2.5}, "whole number"),
        ({"level": 95}, "level"),
        ({"censored": "out"}, "unrecognised label 'in'"),
    ],
)
def test_bad_input_is_refused(change, message):
    data = records([1.0, 2.0], ["a", "in"], gap=[1, None], ratio=[-1, 1])
    with pytest.raises(dc.DataError, match=message):
        dc.actual_expected(FLAT, data, **COLUMNS | change)


def test_a_bad_basis_is_refused_and_dropped_rows_are_announced():
    data = records([1.0, -2.0], ["a", "in"])
    with pytest.raises(dc.DataError, match="parameters to estimate"):
        dc.actual_expected(dc.Model({"a": dc.Weibull()}), data, **COLUMNS)
    with pytest.raises(dc.DataError, match="must be a Fit"):
        dc.actual_expected(dc.Weibull(), data, **COLUMNS)
    with pytest.raises(dc.DataError, match="duration="):
        dc.actual_expected(FLAT, data)
    with pytest.raises(TypeError, match="Did you mean 'entry'"):
        dc.actual_expected(FLAT, data, entyr="t", **COLUMNS)
    with pytest.warns(dc.DataWarning, match="Left out 1 of 2 rows"):
        assert dc.actual_expected(FLAT, data, on_invalid="drop", **COLUMNS)["exposure"].tolist() == [1, 1]


def test_old_age_mortality_matches_by_sex(data_folder):
    model, data, arguments = cohorts.oldmort(data_folder)
    table = dc.actual_expected(model.fit(data, **arguments), data, by="sex")
    assert table["actual"].tolist() == data.groupby("sex")["event"].sum().tolist()
    np.testing.assert_allclose(table["ratio"], 1, rtol=1e-7)
