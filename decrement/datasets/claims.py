"""A simulated portfolio of sickness claims, whose true parameters are known."""

from typing import Any

import numpy as np
import pandas as pd

from decrement.hazards.laws import LogLogistic, Weibull
from decrement.links.links import Proportional
from decrement.model.model import Model
from decrement.support.arguments import whole_number

_TRUTH = {
    ("recovered", "shape"): {"Intercept": -0.1},
    ("recovered", "rate"): {"Intercept": -3.0, "age": -0.02, "sex[T.male]": 0.15, "illness[T.severe]": -0.9},
    ("died", "shape"): {"Intercept": 0.2},
    ("died", "rate"): {"Intercept": -11.0, "age": 0.05, "sex[T.male]": 0.3, "illness[T.severe]": 1.2},
}
_FIRST_DAY, _STUDY_DAYS = np.datetime64("2021-01-01"), 1095


def claims_model() -> Model:
    """The model that `simulated_claims` is drawn from, with its parameters left to estimate."""
    risk = Proportional("age", "sex", "illness")
    return Model({"recovered": Weibull(rate=risk), "died": LogLogistic(rate=risk)}, unit="day")


def claims_truth() -> pd.Series:
    """The true coefficients of `claims_model`, indexed as `Fit.coefficients` is."""
    values = {(*key, term): value for key, terms in _TRUTH.items() for term, value in terms.items()}
    return pd.Series(values, name="truth").rename_axis(["cause", "parameter", "term"])


def simulated_claims(size: int = 10_000, seed: int = 0) -> pd.DataFrame:
    """Simulated claims that began in 2021 to 2023, followed to the end of 2023.

    `status` is "recovered", "died" or "open", after `days` exactly. The dates give the same history in whole days,
    as an administration system would.
    """
    size, generator = whole_number("size", size, least=1), np.random.default_rng(seed)
    age = generator.integers(20, 65, size)
    male, severe = generator.random(size) < 0.5, generator.random(size) < 0.25
    terms: dict[str, Any] = {"Intercept": 1.0, "age": age, "sex[T.male]": male, "illness[T.severe]": severe}
    true = {key: np.exp(sum(value * terms[term] for term, value in effects.items())) for key, effects in _TRUTH.items()}
    # Each law is inverted here by hand, so that these records can test the package's own simulation and fits.
    recovery = (generator.standard_exponential(size) / true["recovered", "rate"]) ** (1 / true["recovered", "shape"])
    death = (np.expm1(generator.standard_exponential(size)) / true["died", "rate"]) ** (1 / true["died", "shape"])
    began = generator.integers(0, _STUDY_DAYS, size)
    followed = float(_STUDY_DAYS) - began
    days = np.minimum(np.minimum(recovery, death), followed)
    start = _FIRST_DAY + began
    return pd.DataFrame(
        {
            "claim": [f"C{number:07d}" for number in range(1, size + 1)],
            "sex": np.where(male, "male", "female"),
            "age": age,
            "illness": np.where(severe, "severe", "mild"),
            "daily_benefit": 10.0 * generator.integers(4, 21, size),
            "start_date": start.astype("datetime64[s]"),
            "end_date": np.where(days < followed, start + days.astype(int), np.datetime64("NaT", "D")).astype(
                "datetime64[s]"
            ),
            "days": days,
            "status": np.where(days == followed, "open", np.where(recovery < death, "recovered", "died")),
        }
    )
