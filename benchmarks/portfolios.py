"""Simulated records for the benchmarks: a Weibull cause, a log-logistic one, and ten covariates."""

import numpy as np
import pandas as pd

import decrement as dc

COVARIATES = [f"x{number}" for number in range(10)]
COLUMNS = {"duration": "time", "cause": "cause", "censored": "open"}
RISK = dc.Proportional(*COVARIATES)
_EFFECTS = np.linspace(-0.2, 0.25, 10)
_LEVELS = (2, 2, 2, 2, 2, 2, 2, 2, 3, 3)


def records(size: int, seed: int = 0, banded: bool = False) -> pd.DataFrame:
    """With `banded`, each covariate takes two or three values and durations are whole months."""
    generator = np.random.default_rng(seed)
    columns = {
        name: generator.integers(levels, size=size).astype(float) if banded else generator.standard_normal(size)
        for name, levels in zip(COVARIATES, _LEVELS, strict=True)
    }
    first, second = (
        sum(b * x for b, x in zip(effects, columns.values(), strict=True)) for effects in (_EFFECTS, _EFFECTS[::-1])
    )
    a = 30 * np.exp(first) * generator.weibull(1.3, size)
    b = 60 * np.exp(second + generator.logistic(size=size) / 1.6)
    time = np.minimum(np.minimum(a, b), generator.uniform(12, 60, size))
    cause = pd.Categorical.from_codes((time != a) * (1 + (time != b)), ["a", "b", "open"])
    return pd.DataFrame(columns | {"time": np.ceil(time) if banded else time, "cause": cause}, copy=False)


def model(shapes: bool = False) -> dc.Model:
    shape = RISK if shapes else None
    return dc.Model({"a": dc.Weibull(shape=shape, scale=RISK), "b": dc.LogLogistic(shape=shape, scale=RISK)}, "month")
