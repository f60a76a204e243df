import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import decrement as dc

PRICE = "price results/model.json policies.csv --study study.toml"
POLICIES = pd.DataFrame(
    {
        "Policy": ["007", "=1+1", "<b>x</b>", "@later"],
        "SEX": ["Male", "Female", "Male", "Female"],
        "Daily Benefit": [100, 50, 80, 10],
        "start_date": ["2023-06-01", "2023-01-01", "2023-03-01", "2023-07-01"],
        "end_date": [None, "2023-08-15", "2023-06-30", None],
        "status": ["Open", "Died", "Recovered", "Open"],
        "so_far": [10, 20, 30, 40],
    }
)


@pytest.fixture
def priced(cli, study):
    """Prices with further keys in [valuation], and gives the run and the file that it wrote."""
    cli("fit study.toml --model-only")

    def priced(keys, policies=POLICIES):
        study.write_text(study.read_text() + keys)
        policies.to_csv("policies.csv", index=False)
        run = cli(f"{PRICE} --out values.csv")
        return run, pd.read_csv("values.csv", dtype={"Policy": str}) if run.code == 0 else None

    return priced


def closed_form(elapsed):
    """An annuity to day 400 under constant forces."""
    died, (base, male) = (dc.load("results/model.json").coefficients["estimate"][c] for c in ("died", "recovered"))
    force = np.exp(base + male * (POLICIES["SEX"] == "Male")) + math.exp(died.item()) + math.log(1.04) / 365.25
    return POLICIES["Daily Benefit"] * -np.expm1(-force * (400 - np.array(elapsed))) / force


@pytest.mark.parametrize(
    ("keys", "without", "elapsed"),
    [
        ("elapsed = 0", [], [0, 0, 0, 0]),
        ('elapsed = "so_far"', [], [10, np.nan, np.nan, 40]),
        ('elapsed = "so_far"', ["status"], [10, np.nan, np.nan, 40]),
        ('elapsed = "so_far"', ["status", "end_date"], [10, 20, 30, 40]),
        ("date = 2023-06-30", [], [30, 181, np.nan, np.nan]),
        ("date = 2023-06-30", ["status"], [30, 181, np.nan, np.nan]),
        ("date = 2023-06-30", ["end_date"], [30, np.nan, np.nan, np.nan]),
    ],
)
def test_each_policy_in_force_and_the_portfolio(priced, keys, without, elapsed):
    run, values = priced(keys, POLICIES.drop(columns=without))
    expected = closed_form(elapsed)
    np.testing.assert_allclose(values["present_value"], expected, rtol=1e-8)
    assert f" {expected.sum():,.2f} " in run.out.partition("portfolio")[2]
    assert ("not valued" in run.err) == expected.isna().any()
    assert values["Policy"].tolist() == ["007", "'=1+1", "<b>x</b>", "'@later"]


def test_dated_policies_are_not_taken_as_new_in_silence(priced):
    assert "valued as new" in priced("")[0].err


def test_age_comes_from_the_birth_date_as_at_the_fit(cli, study):
    claims = pd.read_csv("claims.csv", parse_dates=["start_date"])
    claims["born"] = claims["start_date"] - pd.to_timedelta(claims.pop("age") * 365.25 + 100, unit="D").dt.floor("D")
    claims.to_csv("claims.csv", index=False)
    text = (
        study.read_text()
        .replace('rate = "sex"', 'rate = "age"')
        .replace("[dates]", '[dates]\nbirth = "born"\nage = "last"')
    )
    study.write_text(text + "elapsed = 0")
    Path("policies.csv").write_text("born,start_date,daily_benefit\n1980-06-02,2023-06-01,1\n")
    cli("fit study.toml --model-only")
    cli(f"{PRICE} --out values.xlsx")
    lives = dc.load("results/model.json").predict(pd.DataFrame({"age": [42]}))
    expected = dc.present_value(lives, dc.Annuity(1, term=400), 0.04)["estimate"]
    assert pd.read_excel("values.xlsx", "Policies")["present_value"].item() == pytest.approx(expected.item())


def test_a_policy_that_cannot_be_valued_stops_the_total(priced):
    run, _ = priced('elapsed = "so_far"', POLICIES.replace({"Open": "Opn"}))
    assert (run.code, "'Opn'" in run.err, Path("values.csv").exists()) == (1, True, False)


def test_a_study_in_another_unit_is_refused(priced, study):
    study.write_text(study.read_text().replace('"day"', '"month"'))
    assert "'month' in study.toml but 'day' in the model" in priced("")[0].err


@pytest.mark.parametrize("name", ["policies.csv", "claims.csv", "link.csv"])
def test_no_input_is_overwritten(cli, priced, snapshot, name):
    priced("elapsed = 0")
    Path("link.csv").hardlink_to("policies.csv")
    before = snapshot()
    assert "is an input" in cli(f"{PRICE} --out {name}").err
    assert snapshot() == before


def test_a_study_of_benefits_alone_serves_and_infinity_shows(cli, priced, study):
    benefit = '[[benefits]]\ntype = "annuity"\namount = 1\nescalation = 1\n'
    study.write_text(f"format_version = 1\n{benefit}[valuation]\ninterest = -0.9999\n")
    run, values = priced("")
    assert values["present_value"].tolist() == [math.inf] * 4
    assert " inf" in run.out.partition("portfolio")[2]
