"""Chandra and Abdullah's study, from the published file to the figures recomputed by independent programs."""

import math
from contextlib import nullcontext
from decimal import Decimal

import cohorts
import pandas as pd
import pytest

import decrement as dc

FEBRUARY, MARCH, APRIL, JUNE, JULY, AUGUST, SEPTEMBER = 1, 2, 3, 5, 6, 7, 8
QUANTITIES = {
    "mean stay": lambda lives: lives.expected_duration(),
    "fatality": lambda lives: lives.case_fatality_rate("deceased"),
    "time to death": lambda lives: lives.expected_duration("deceased"),
    "99th percentile": lambda lives: lives.quantile(0.99),
}


def printed(figure):
    """Equal to within half a unit of the last digit."""
    return pytest.approx(float(figure), rel=0, abs=10.0 ** Decimal(figure).as_tuple().exponent / 2)


def lives_of(fit, sex, age_group, month, symptoms=0):
    profile = pd.DataFrame([{"sex": sex, "age_group": age_group, "month": month, "symptoms": symptoms}])
    with pytest.warns(dc.ExtrapolationWarning, match="month") if month > JUNE else nullcontext():
        return fit.predict(profile)


@pytest.fixture(scope="module")
def study(data_folder):
    return cohorts.korea(data_folder)


@pytest.fixture(scope="module")
def fit(study):
    model, cases, arguments = study
    return model.fit(cases, **arguments)


def test_the_cohort_accounts_for_every_published_row(study):
    cases = study[1]
    assert cases["state"].value_counts().to_dict() == {"released": 1567, "isolated": 1210, "deceased": 59}
    assert (len(cases), len(cases) + sum(cases.attrs["left_out"].values())) == (2836, 5165)
    assert cases.attrs["left_out"]["released, but no release date"] == 926
    assert cases.loc[cases.state == "deceased", "month"].max() == APRIL
    assert cases.loc[cases.state == "released", "days"].median() == 23


def test_the_log_likelihood(fit):
    assert len(fit.coefficients) == 28
    assert fit.loglik == printed("-8727.02528")
    assert fit.loglik / math.log(10) == printed("-3790.10")


@pytest.mark.parametrize(
    ("quantity", "profile", "figure"),
    [
        ("mean stay", ("male", 2, JULY), "6.49477"),
        ("mean stay", ("male", 2, AUGUST), "1.96687"),
        ("mean stay", ("male", 2, SEPTEMBER), "1.18594"),
        ("fatality", ("male", 7, JULY), "0.00918272"),
        ("fatality", ("male", 7, SEPTEMBER), "0.00220864"),
        ("time to death", ("male", 7, JULY), "5.56648"),
        ("99th percentile", ("male", 4, APRIL, 0), "886.688"),
        ("99th percentile", ("male", 4, APRIL, 1), "798.718"),
        ("fatality", ("male", 7, MARCH), "0.193442"),
        ("mean stay", ("male", 7, MARCH), "102.497"),
        ("time to death", ("male", 7, MARCH), "52.3267"),
        ("fatality", ("female", 8, FEBRUARY), "0.304388"),
        ("mean stay", ("female", 8, FEBRUARY), "46.8802"),
        ("time to death", ("female", 8, FEBRUARY), "25.4158"),
    ],
)
def test_a_recomputed_figure(fit, quantity, profile, figure):
    assert QUANTITIES[quantity](lives_of(fit, *profile))["estimate"].item() == printed(figure)


def test_the_published_july_fatality_is_within_an_interval_that_says_nothing(fit):
    rate = lives_of(fit, "male", 7, JULY).case_fatality_rate("deceased", level=0.95).iloc[0]
    assert rate["lower"] < 1e-6 and rate["upper"] > 0.999


def test_whole_day_records_keep_the_same_day_deaths(study, fit, data_folder):
    model, _, arguments = study
    cases = dc.datasets.read_korea(data_folder / "korea_patient_info.csv", same_day=True)
    with pytest.raises(dc.DataError, match="resolution=1"):
        model.fit(cases, **arguments)
    whole_days = model.fit(cases, **arguments, resolution=1)
    assert whole_days.events["deceased"] == 64
    # The five deaths that an exact-time fit must drop raise the fatality expected of the cases aged 50 and over.
    older = cases[cases.age_group >= 5]
    before, after = (f.predict(older).case_fatality_rate("deceased")["estimate"].sum() for f in (fit, whole_days))
    assert 1 < after - before < 10
