import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import decrement as dc
from decrement.datasets.malaysia import malaysia_weekly
from decrement.empirical.gehan_siddiqui import gehan_siddiqui
from decrement.empirical.life_table import life_table
from decrement.support.errors import DataError

EDGES = np.linspace(0, 10, 1001)
LAWS = {
    "LinearExponential": ({"rate": 0.05, "slope": 0.02}, 0.05 * EDGES + 0.01 * EDGES**2),
    "Weibull": ({"rate": 0.01, "shape": 2.2}, 0.01 * EDGES**2.2),
    "Gompertz": ({"rate": 0.3, "growth": -0.2}, 1.5 * -np.expm1(-0.2 * EDGES)),
}


def wave(name):
    return malaysia_weekly().query("wave == @name and week <= 28")


def expected_table(cumulative):
    exits = pd.DataFrame({"d": -1e6 * np.diff(np.exp(-cumulative))})
    return life_table(exits, exits="d", breaks=EDGES, initial=1e6)


def test_first_malaysian_wave():
    result = gehan_siddiqui(life_table(wave("I/II"), exits="cases", end="week"))
    assert len(result.ranking) == 12
    best = result.ranking[:2]
    assert best[["law", "weighting"]].to_numpy().tolist() == [["Weibull", "equal"], ["Weibull", "exposure"]]
    assert_allclose(best["shape"], [3.181995, 3.110082], atol=5e-7)
    assert_allclose(best["rate"] ** (1 / best["shape"]), [0.0560576, 0.0527094], atol=5e-8)
    assert_allclose(best["loglik"], [-28106.097, -28952.747], atol=5e-4, rtol=0)


def test_third_malaysian_wave():
    result = gehan_siddiqui(wave("III")["cases"], weighting="equal")
    assert result.ranking["law"][:2].tolist() == ["Gompertz", "Weibull"]
    assert result.parameters == pytest.approx({"rate": np.exp(-7.964348), "growth": 0.284262}, rel=2e-6)
    assert_allclose(result.ranking["loglik"][:2], [-766193.753, -801862.388], atol=5e-4, rtol=0)


@pytest.mark.parametrize("law", LAWS)
def test_each_law_is_recovered_from_its_own_table(law):
    parameters, cumulative = LAWS[law]
    result = gehan_siddiqui(expected_table(cumulative))
    assert result.law == law
    assert result.parameters == pytest.approx(parameters, rel=2e-3)
    fixed = dc.Model({"d": result.fixed_hazard}).predict().survival(5)
    assert fixed["estimate"].item() == pytest.approx(np.exp(-cumulative[500]), rel=1e-3)


def test_the_winner_is_ready_to_fit():
    counts = wave("I/II").assign(start=lambda rows: rows["week"] - 1, how="ill")
    model = dc.Model({"ill": gehan_siddiqui(counts["cases"]).hazard})
    fit = model.fit(counts, duration="start", cause="how", upper="week", weight="cases")
    assert fit.loglik == pytest.approx(-26497.5796, abs=1e-4)


def test_a_negative_force_is_invalid_and_ranked_last():
    rising = gehan_siddiqui(wave("I/II")["cases"]).ranking
    assert rising["valid"].tolist() == [True] * 9 + [False] * 3
    assert rising["note"].iloc[9] == "negative force before time 3.701"
    falling = gehan_siddiqui([1000, 100, 20, 5, 2, 1, 5000], weighting="equal").ranking.set_index("law")
    assert falling["note"]["LinearExponential"].startswith("negative force after")
    assert falling["note"]["Weibull"].startswith("negative force: the shape is -")


def test_lines_are_least_squares_through_the_used_points():
    table = life_table([5, 0, 20, 31, 18, 9, 4])
    result = gehan_siddiqui(table)
    points = result.points.query("plot == 'Gompertz'")
    assert points["time"].tolist() == [0.5, 2.5, 3.5, 4.5, 5.5, 6.5]
    assert points["used"].tolist() == [True] * 5 + [False]
    used = table.iloc[[0, 2, 3, 4, 5]]
    line = result.lines.query("plot == 'Gompertz' and weighting == 'inverse_variance'")
    expected = np.polyfit(used["end"] - 0.5, np.log(used["force"]), 1, w=used["force_variance"] ** -0.5)
    assert_allclose(line[["gradient", "intercept"]].iloc[0], expected)


def test_the_cumulative_plot_of_a_weibull_is_its_line():
    line = gehan_siddiqui(expected_table(LAWS["Weibull"][1])).lines.query("plot == 'Weibull cumulative'")
    assert_allclose(line[["gradient", "intercept"]].iloc[0], [2.2, np.log(0.01)])


def test_one_cause_of_several():
    gone = -1e6 * np.diff(np.exp(-0.3 * EDGES))
    table = life_table(pd.DataFrame({"a": gone / 3, "b": gone * 2 / 3}), exits=["a", "b"], breaks=EDGES, initial=1e6)
    constant = gehan_siddiqui(table, cause="a").ranking.query("law == 'Constant'")
    assert_allclose(constant["rate"], 0.1, rtol=1e-4)
    with pytest.raises(DataError, match="Choose one with cause="):
        gehan_siddiqui(table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([0, 0, 5], "no line to fit"),
        (malaysia_weekly(), "result of dc.life_table"),
        (life_table(malaysia_weekly(), exits="cases", by="wave"), "one group's rows"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(DataError, match=message):
        gehan_siddiqui(table)
