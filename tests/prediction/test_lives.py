import math

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from examples import COLUMNS, errors_by_differences, lives_of, one_cause, two_causes, value

import decrement as dc

DATA = two_causes()
PROFILES = pd.DataFrame({"x": [0.3, -1.0], "group": ["v", "u"], "e": [0.0, 1.5]}, index=["ann", "bob"])
FIT = dc.Model(
    {"a": dc.Weibull(shape="x", rate="group"), "b": dc.Scaled(dc.Piecewise([3]), "x") + dc.AtTimes([2], 0.05)},
    unit="year",
).fit(DATA, **COLUMNS)
ASKS = {
    "survival": (lambda lives, level: lives.survival([0, 2, 60, math.inf], level), ["time"], 1),
    "hazard": (lambda lives, level: lives.hazard([0, 0.5, 4], level), ["time", "cause"], math.inf),
    "probability": (lambda lives, level: lives.probability([0, 2, math.inf], level), ["time", "cause"], 1),
    "net": (lambda lives, level: lives.net_probability([0, 2, 40, math.inf], level), ["time", "cause"], 1),
    "fatality": (lambda lives, level: lives.case_fatality_rate("b", level), ["cause"], 1),
    "duration": (lambda lives, level: lives.expected_duration(level=level), [], math.inf),
    "restricted": (lambda lives, level: lives.expected_duration(horizon=0.1, level=level), [], 0.1),
    "given cause": (lambda lives, level: lives.expected_duration("b", 5, level), ["cause"], 5),
    "quantile": (lambda lives, level: lives.quantile([0.01, 0.9], level=level), ["q"], math.inf),
    "quantile given cause": (lambda lives, level: lives.quantile([0.02, 0.9], "b", level), ["q", "cause"], math.inf),
}


@pytest.mark.parametrize("name", ASKS)
def test_each_quantity_is_tidy_and_its_error_is_the_delta_methods(name):
    ask, keys, ceiling = ASKS[name]
    table = ask(FIT.predict(PROFILES, "e"), 0.999)
    assert list(table.columns) == ["profile", *keys, "estimate", "se", "lower", "upper"]
    assert list(table.profile.unique()) == ["ann", "bob"]
    pd.testing.assert_frame_equal(ask(FIT.predict(PROFILES, "e"), None), table.iloc[:, :-3])
    assert (
        (table.lower >= 0)
        & (table.lower <= table.estimate)
        & (table.estimate <= table.upper)
        & (table.upper <= ceiling)
    ).all()
    expected = errors_by_differences(FIT, lambda fit: ask(fit.predict(PROFILES, "e"), None).estimate.to_numpy())
    np.testing.assert_allclose(table.se, expected, rtol=1e-4, atol=1e-12)
    assert list(ask(FIT.predict(PROFILES.head(0), "e"), 0.9).columns) == list(table.columns)


def test_intervals_survive_an_overflowing_cumulative_force():
    lives = FIT.predict(PROFILES)
    np.testing.assert_allclose(
        lives.probability(1e300, 0.9).iloc[:, 3:], lives.probability(level=0.9).iloc[:, 3:], rtol=1e-8
    )
    with_endowment = dc.present_value(lives, [dc.Annuity(1), dc.Endowment(1, 1e300)], level=0.9)
    pd.testing.assert_frame_equal(with_endowment, dc.present_value(lives, dc.Annuity(1), level=0.9))


def test_the_interval_of_a_constant_force_carries_over_exactly():
    fit = dc.Model({"a": dc.Constant()}).fit(one_cause([1.0, 2, 3, 10]), **COLUMNS)
    rates, lives = np.exp(fit.coefficients[["lower", "upper"]].to_numpy()[0]), fit.predict()
    for table, expected in [
        (lives.hazard(1, 0.95), rates),
        (lives.survival(3, 0.95), np.exp(-3 * rates[::-1])),
        (lives.net_probability(3, 0.95), -np.expm1(-3 * rates)),
        (lives.expected_duration(level=0.95), 1 / rates[::-1]),
        (lives.quantile(0.5, level=0.95), math.log(2) / rates[::-1]),
        (lives.case_fatality_rate("a", 0.95), [1, 1]),
    ]:
        np.testing.assert_allclose(table[["lower", "upper"]].iloc[0], expected, rtol=1e-9)


def test_point_masses_are_right_continuous_and_act_in_order():
    causes = {"a": dc.Constant(0.1) + dc.AtTimes([2], 0.3), "b": dc.AtTimes([2, 5], [0.5, 1])}
    lives, before = lives_of(**causes), math.exp(-0.2)
    np.testing.assert_allclose(lives.survival([2 - 1e-12, 2, 5]).estimate, [before, 0.35 * before, 0])
    np.testing.assert_allclose(lives.probability(2).estimate, [1 - 0.7 * before, 0.35 * before])
    np.testing.assert_allclose(lives.net_probability(2).estimate, [1 - 0.7 * before, 0.5])
    assert list(lives.quantile([0.2, 0.7, 0.99]).estimate) == [2, 2, 5]
    assert list(lives.quantile([0.5, 0.6], "b").estimate) == [2, 5]
    assert value(lives.expected_duration()) == pytest.approx(10 * (1 - before) + 3.5 * before * -math.expm1(-0.3))
    assert value(lives.expected_duration("b")) == pytest.approx((2 + 5 * math.exp(-0.3)) / (1 + math.exp(-0.3)))
    assert value(lives_of(elapsed=2, **causes).case_fatality_rate("b")) == pytest.approx(math.exp(-0.3))
    assert value(lives_of(a=dc.AtTimes([1, 2], 0.5)).quantile(0.5)) == 1
    with pytest.raises(dc.DataError, match="Nobody survives"):
        lives_of(elapsed=5, **causes)


def test_a_mass_is_met_from_any_elapsed_time_despite_rounding():
    profiles = pd.DataFrame({"e": np.arange(1, 600) / 10})
    lives = dc.Model({"a": dc.AtTimes([60], 0.3), "b": dc.Shifted(dc.AtTimes([70], 0.5), 10)}).predict(profiles, "e")
    np.testing.assert_allclose(lives.probability().estimate, [0.3, 0.35] * 599, rtol=1e-14)
    assert value(lives_of(a=dc.AtTimes([60], 0.3), elapsed=59.9).probability(0.1)) == pytest.approx(0.3)


def test_the_force_at_the_origin_is_its_limit():
    laws = {
        "a": dc.Weibull(shape=0.9, rate=2),
        "b": dc.Weibull(shape=1, rate=2),
        "c": dc.LogLogistic(shape=1.1, rate=2),
        "d": dc.Gamma(shape=1, rate=3),
    }
    np.testing.assert_allclose(lives_of(**laws).hazard(0).estimate, [math.inf, 2, 0, 3])


def test_a_time_given_an_impossible_cause_is_nan_with_a_warning():
    lives = lives_of(a=dc.Constant(1), b=dc.Constant(1)).without("b")
    for ask in (lambda: lives.expected_duration("b"), lambda: lives.quantile(0.5, "b")):
        with pytest.warns(dc.DataWarning, match="probability 0"):
            assert math.isnan(value(ask()))


def test_a_stress_multiplies_one_force_and_keeps_the_intervals():
    lives = FIT.predict(PROFILES)
    plain, stressed = (each.hazard(1, 0.9).iloc[:, 3:].to_numpy() for each in (lives, lives.stress("b", 1.15)))
    np.testing.assert_allclose(stressed / plain, np.tile([[1], [1.15]], (2, 4)))
    alone = lives.without("b").probability(4, 0.9).query("cause == 'a'")[["estimate", "se"]]
    np.testing.assert_allclose(
        alone, lives.net_probability(4, 0.9).query("cause == 'a'")[["estimate", "se"]], rtol=1e-9
    )


def test_extrapolation_is_warned_of_with_the_covariate_and_its_range():
    with pytest.warns(
        dc.ExtrapolationWarning,
        match=f"'x' lies outside its fitted range, {DATA.x.min():g} to {DATA.x.max():g}, in 1 of 2",
    ):
        FIT.predict(PROFILES.assign(x=[0, 9]))


def test_later_edits_to_the_profiles_do_not_reach_the_lives():
    profiles = PROFILES.copy()
    lives = FIT.predict(profiles, "e")
    before = dc.present_value(lives, dc.Annuity("x"))
    profiles.loc["ann", ["x", "e"]] = 2.0
    pd.testing.assert_frame_equal(dc.present_value(lives, dc.Annuity("x")), before)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: FIT.predict(), "'x', 'group'"),
        (lambda: FIT.predict(PROFILES.drop(columns="x")), "'x' is missing"),
        (lambda: FIT.predict(PROFILES.assign(x=[0, np.nan])), r"'x' is missing in 1 row \(index 'bob'\)"),
        (lambda: FIT.predict(PROFILES.assign(x=["0", "high"])), "not a number"),
        (lambda: FIT.predict(PROFILES.assign(e=-1), "e"), "'e' is negative"),
        (lambda: FIT.predict(PROFILES, -1), "elapsed is -1"),
        (lambda: FIT.predict(PROFILES).survival([1, -1]), "times holds -1"),
        (lambda: FIT.predict(PROFILES).survival(np.nan), "times holds nan"),
        (lambda: FIT.predict(PROFILES).survival(1, level=95), "level is 95"),
        (lambda: FIT.predict(PROFILES).quantile(50), "q holds 50"),
        (lambda: FIT.predict(PROFILES).case_fatality_rate("A"), "Did you mean 'a'"),
    ],
)
def test_a_bad_request_says_why(ask, message):
    with pytest.raises(dc.DataError, match=message):
        ask()


@pytest.mark.parametrize("elapsed", [0, 2])
def test_simulated_exits_follow_the_integrated_probabilities(elapsed):
    causes = {
        "a": dc.Gompertz(rate=0.2, growth=-0.3) + dc.AtTimes([2, 5], 0.3),
        "b": dc.AtTimes([5], 0.5),
        "c": dc.Piecewise([1, 3, 8], [0.1, 0, 0.05, 0]),
    }
    lives = lives_of(elapsed=elapsed, **causes)
    draws = dc.simulate(lives, seed=3, size=40_000)
    for row in lives.probability([0.5, 2, 3, 5, math.inf]).itertuples():
        count = ((draws.cause == row.cause) & (draws.time <= row.time)).sum()
        assert scipy.stats.binomtest(count, len(draws), row.estimate).pvalue > 1e-3
    assert ((draws.cause == "censored") == (draws.time == math.inf)).all()


def test_simulation_is_seeded_and_censors():
    lives = FIT.predict(DATA.assign(limit=np.where(DATA.index % 2, 2.0, np.nan)))
    draws = dc.simulate(lives, seed=1, censor_at="limit", censored="open")
    pd.testing.assert_frame_equal(draws, dc.simulate(lives, seed=1, censor_at="limit", censored="open"))
    assert not draws.equals(dc.simulate(lives, seed=2, censor_at="limit", censored="open"))
    assert list(draws.profile) == list(DATA.index)
    assert draws.time[1::2].max() == 2 < draws.time.max()
    assert set(draws.time[draws.cause == "open"]) == {2.0}
