import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import decrement as dc


def table_of(actual, expected, cause="a"):
    start = np.arange(len(actual), dtype=float)
    columns = {"start": start, "end": start + 1, "actual": actual, "expected": expected, "variance": expected}
    return pd.DataFrame({"cause": cause, **columns})


def test_each_test_against_an_independent_count():
    actual, expected = np.array([30, 28, 25, 12, 15, 18, 11, 26, 19]), np.full(9, 20.0)
    result = dc.graduation_tests(table_of(actual, expected).sample(frac=1, random_state=0), parameters=2).set_index(
        "test"
    )
    statistic = ((actual - 20) ** 2).sum() / 20
    assert result.loc["chi-square", ["statistic", "df", "p"]].tolist() == pytest.approx(
        [statistic, 7, stats.chi2.sf(statistic, 7)]
    )
    assert result.loc["signs", ["statistic", "p"]].tolist() == pytest.approx([4, stats.binomtest(4, 9).pvalue])
    runs = [1 + (np.diff(places) > 1).sum() for places in itertools.combinations(range(9), 4)]
    assert result.loc["runs", ["statistic", "p"]].tolist() == pytest.approx([2, np.mean(np.array(runs) <= 2)])
    assert result.loc["cumulative deviations", "p"] == pytest.approx(2 * stats.norm.sf(4 / 180**0.5))


def test_thin_cells_are_pooled_with_their_neighbours():
    result = dc.graduation_tests(table_of([1, 6, 9, 0], [2.0, 3.0, 8.0, 1.0])).iloc[0]
    assert (result["cells"], result["statistic"]) == pytest.approx((2, 4 / 5))


def test_a_cell_matched_exactly_has_no_sign():
    signs = dc.graduation_tests(table_of([10, 10, 15], [10 + 1e-9, 10 - 1e-9, 10])).set_index("test").loc["signs"]
    assert (signs["statistic"], signs["df"], signs["p"]) == (1, 1, 1)


def test_the_last_grouping_column_stands_in_for_bands():
    banded = pd.concat([table_of([9, 14, 12], [10.0] * 3, "z"), table_of([5, 6, 7], [10.0] * 3, "a")])
    by_age = banded.assign(start=0.0, end=np.inf)
    by_age.insert(0, "age", banded["start"] + 60)
    result = dc.graduation_tests(by_age, parameters={"z": 1, "a": 0})
    pd.testing.assert_frame_equal(result, dc.graduation_tests(banded, parameters={"z": 1, "a": 0}))
    assert result.query("test == 'chi-square'")[["cause", "df"]].to_numpy().tolist() == [["z", 2], ["a", 3]]


@pytest.mark.parametrize("amount", [None, "size"])
def test_the_true_basis_is_rejected_about_one_time_in_twenty(amount):
    rng, studies, lives = np.random.default_rng(0), 400, 500
    size = studies * lives
    times = np.array([rng.exponential(10, size), rng.geometric(0.3, size), np.full(size, 4.5)])
    data = pd.DataFrame({"t": times.min(axis=0), "end": times.argmin(axis=0), "study": np.arange(size) % studies})
    data["size"] = rng.uniform(1, 9, size)
    basis = dc.Model({0: dc.Constant(rate=0.1), 1: dc.AtTimes([1, 2, 3, 4], 0.3)})
    table = dc.actual_expected(
        basis, data, bands=[1, 2, 3], by="study", amount=amount, duration="t", cause="end", censored=2
    )
    result = dc.graduation_tests(table).query("test in ['chi-square', 'cumulative deviations']")
    assert (result["p"] < 0.05).groupby([result["cause"], result["test"]]).mean().between(0.02, 0.085).all()


def test_bad_tables_are_refused():
    table = table_of([9, 14], [10.0, 10.0])
    with pytest.warns(dc.DataWarning, match="2 cells for 2 parameters"):
        assert dc.graduation_tests(table, parameters=2)["p"].isna().tolist() == [True, False, False, False]
    for bad, options, message in [
        (table.drop(columns="variance"), {}, "dc.actual_expected"),
        (pd.concat([table, table]), {}, "repeats a cell"),
        (table[:0], {}, "no rows"),
        (table, {"along": "age"}, "along is 'age'"),
        (table, {"parameters": {"b": 1}}, "no entry for the cause 'a'"),
    ]:
        with pytest.raises(dc.DataError, match=message):
            dc.graduation_tests(bad, **options)
