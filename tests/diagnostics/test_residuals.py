import numpy as np
import pandas as pd
import pytest

import decrement as dc

COLUMNS = {"duration": "t", "cause": "end", "censored": "in"}


def test_residuals_are_cumulative_forces_since_entry():
    basis = dc.Model({"a": dc.Weibull(shape=2, rate=0.5), "b": dc.Constant(rate=0.1)})
    data = pd.DataFrame({"t": [2.0, 3.0], "end": ["a", "in"], "since": [0, 1], "n": [1, 4]}, index=["p", "q"])
    result = dc.cox_snell_residuals(basis, data, entry="since", weight="n", **COLUMNS)
    assert result[["record", "cause"]].to_numpy().tolist() == [["p", "a"], ["p", "b"], ["q", "a"], ["q", "b"]]
    np.testing.assert_allclose(result["residual"], [2, 0.2, 4, 0.2])
    np.testing.assert_allclose(result["martingale"], [-1, -0.2, -4, -0.2])
    assert result["weight"].tolist() == [1, 1, 4, 4]


def test_against_lifelines_across_batches():
    lifelines = pytest.importorskip("lifelines")
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    t = np.exp(0.5 * x) * rng.weibull(1.4, 400)
    data = pd.DataFrame({"t": np.minimum(t, 2), "end": np.where(t < 2, "a", "in"), "x": x})
    theirs = lifelines.WeibullAFTFitter().fit(data.assign(end=t < 2), "t", "end")
    expected = (data["t"] / np.exp(theirs.params_["lambda_"] @ pd.DataFrame({"x": x, "Intercept": 1}).T)) ** np.exp(
        theirs.params_["rho_"].item()
    )
    fit = dc.Model({"a": dc.Weibull(scale="x")}).fit(data, **COLUMNS)
    result = dc.cox_snell_residuals(fit, pd.concat([data] * 100))
    np.testing.assert_allclose(result["residual"], np.tile(expected, 100), rtol=1e-3)
    assert result["martingale"].mean() == pytest.approx(0, abs=1e-8)


def test_only_coarse_exits_bring_a_warning():
    basis = dc.Model({"a": dc.Constant(rate=1), "b": dc.AtTimes([1], [0.5])})
    data = pd.DataFrame({"t": [0.5, 1.0], "end": ["a", "in"]})
    assert dc.cox_snell_residuals(basis, data, resolution=0.01, **COLUMNS)["exited"].tolist() == [1, 0, 0, 0]
    with pytest.warns(dc.DataWarning, match="Exits by 'a' fall"):
        dc.cox_snell_residuals(basis, data, resolution=1, **COLUMNS)
    with pytest.warns(dc.DataWarning, match="Exits by 'b' fall"):
        dc.cox_snell_residuals(basis, data.assign(end=["a", "b"]), **COLUMNS)
