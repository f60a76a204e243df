"""Predicting for 100,000 distinct profiles, against a loop of scipy's quad on plain-float integrands."""

import math
import time
from collections.abc import Callable, Iterator

import mpmath
import numpy as np
import pandas as pd
from scipy.integrate import quad

import decrement as dc
from benchmarks.portfolios import COLUMNS, model, records
from benchmarks.timing import Line, require_agreement, timed

_PROFILES = 100_000
_BENEFITS = [dc.Annuity(300), dc.LumpSum(10_000, on="b")]
_FORCE = math.log(1.04) / 12


def _integrands(k: float, a: float, m: float, b: float) -> tuple[Callable[[float], float], ...]:
    """Of the fatality rate, the expected duration and the present value."""

    def survival(t: float) -> float:
        return math.exp(-((t / a) ** k)) / (1 + (t / b) ** m)

    def deaths(t: float) -> float:
        odds = (t / b) ** m
        return math.exp(-((t / a) ** k)) * m * odds / t / (1 + odds) ** 2

    def payments(t: float) -> float:
        odds = (t / b) ** m
        return math.exp(-((t / a) ** k) - _FORCE * t) / (1 + odds) * (300 + 10_000 * m * odds / t / (1 + odds))

    return deaths, survival, payments


def run() -> Iterator[Line]:
    data = records(_PROFILES)
    fit, work = model().fit(data, **COLUMNS), f"Fatality, duration and value, {_PROFILES:,} profiles"

    def ours(level: float | None) -> list[pd.DataFrame]:
        lives = fit.predict(data)
        return [
            lives.case_fatality_rate("b", level),
            lives.expected_duration(level=level),
            dc.present_value(lives, _BENEFITS, 0.04, level),
        ]

    (plain, tables), (with_intervals, _) = timed(lambda: ours(None)), timed(lambda: ours(0.95))
    parameters = fit.parameters(data)["estimate"].to_numpy().reshape(-1, 4).tolist()
    start = time.perf_counter()
    expected = [[quad(f, 0, math.inf, epsabs=0, epsrel=1e-8)[0] for f in _integrands(*row)] for row in parameters]
    theirs = time.perf_counter() - start
    found = np.column_stack([table["estimate"] for table in tables])
    # quad misses its own tolerance for a few profiles in 100,000, so mpmath settles each disagreement.
    for row, quantity in np.argwhere(~(np.abs(found / expected - 1) <= 1e-8)):
        exact = mpmath.quad(_integrands(*parameters[row])[quantity], [0, *np.geomspace(0.01, 1e5, 15)])
        require_agreement(work, abs(found[row, quantity] / float(exact) - 1), 1e-10)
    yield Line.faster(work, plain, "a loop of quad", theirs, 50)
    yield Line.slower("The same with intervals", with_intervals, "without", plain, 5)
