"""Worked values from the Society of Actuaries' tables and the textbooks, to their printed digits."""

import math

import numpy as np
import pandas as pd
import pytest
from examples import lives_of, value

import decrement as dc

DEATH = dc.Makeham(constant=0.00022, rate=2.7e-6, growth=math.log(1.124))


def printed(text):
    return pytest.approx(float(text.replace(",", "")), abs=0.5 * 10.0 ** -len(text.partition(".")[2]), rel=0)


@pytest.mark.parametrize(
    ("age", "lives", "annuity", "insurance"),
    [
        (20, "100,000.0", "19.9664", "0.04922"),
        (50, "98,576.4", "17.0245", "0.18931"),
        (65, "94,579.7", "13.5498", "0.35477"),
    ],
)
def test_the_standard_ultimate_life_table(age, lives, annuity, insurance):
    table = dc.decrement_table(lives_of(death=DEATH, elapsed=20), range(101), age=0).set_index("age")
    assert table.l[age] == printed(lives)
    for life in (lives_of(death=DEATH, elapsed=age), lives_of(death=dc.Shifted(DEATH, age))):
        assert value(dc.present_value(life, dc.Annuity(1, every=1), 0.05)) == printed(annuity)
        assert value(dc.present_value(life, dc.LumpSum(1, paid="end_of_year"), 0.05)) == printed(insurance)


def test_the_standard_service_table():
    causes = {
        "withdrawal": dc.Piecewise([35, 45, 60], [0.1, 0.05, 0.02, 0]),
        "disability": dc.Constant(0.001),
        "retirement": dc.Piecewise([60, 65], [0, 0.1, 0]) + dc.AtTimes([60, 65], [0.3, 1]),
        "death": DEATH,
    }
    table = dc.decrement_table(lives_of(elapsed=20, **causes), range(50), radix=1e6, age=0)
    years, instants = (rows.set_index("age") for _, rows in table.groupby(table.start == table.end))
    assert list(years.l[[55, 61, 64]]) == [printed("104,687.7"), printed("58,699.9"), printed("42,805.0")]
    assert instants.l[60] == printed("93,085.4")
    assert list(instants.d_retirement) == [printed("27,925.6"), printed("38,488.3")]
    assert list(years.loc[60, ["d_retirement", "d_disability"]]) == [printed("6,187.6"), printed("61.9")]
    assert table.filter(like="d_").to_numpy().sum() == pytest.approx(1e6, rel=1e-13)


def test_conversions():
    assert dc.dependent_rates([0.2, 0.08, 0.125], "uniform_single")[0] == printed("0.180167")
    assert dc.independent_rates([65 / 885, 70 / 885], "uniform_joint")[0] == printed("0.076599")
    assert dc.dependent_rates({1: 0.1, 2: 0.125}, "uniform_single", at={2: 0.7})[2] == printed("0.11625")


def test_double_indemnity():
    lives = lives_of(accident=dc.Constant(0.001), other=dc.Constant(0.007))
    benefits = [dc.LumpSum(100_000), dc.LumpSum(100_000, on="accident", term=30)]
    assert value(dc.present_value(lives, benefits, math.expm1(0.06))) == printed("13,044.08")


def test_term_insurance_with_lapses_at_each_year_end():
    lives = lives_of(death=dc.Constant(0.02), lapse=dc.AtTimes([1, 2, 3], 0.04))
    cover = dc.LumpSum(10_000, on="death", term=3, paid="end_of_year")
    assert value(dc.present_value(lives, cover, 1 / 0.95 - 1)) == printed("506.60")


def test_a_continuous_premium_with_and_without_lapses():
    lives = lives_of(death=dc.LinearExponential(rate=0.002, slope=0.0005), lapse=dc.Constant(0.05))
    cover, interest = dc.LumpSum(200_000, on="death", term=10), math.expm1(0.025)
    assert value(dc.premium(lives.without("lapse"), cover, interest)) == printed("875.49")
    assert value(dc.premium(lives, cover, interest)) == printed("834.54")


@pytest.mark.parametrize("assumption", ["constant", "uniform_joint", "uniform_single"])
def test_the_illustrative_service_table_survives_the_round_trip(assumption, data_folder):
    table = pd.read_csv(data_folder / "illustrative_service_table.csv")
    back = dc.decrement_table(dc.model_from_table(table, assumption=assumption).predict(elapsed=30), range(60), age=0)
    np.testing.assert_allclose(back[["age", "l", *("d_" + table.columns[2:])]], table, atol=1e-7, rtol=0)
