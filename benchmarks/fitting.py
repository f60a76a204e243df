"""Fitting, against lifelines and R's survreg. Every time is the whole public call, standard errors included."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import lifelines
import numpy as np
import pandas as pd

import decrement as dc
from benchmarks.portfolios import COLUMNS, COVARIATES, RISK, model, records
from benchmarks.timing import Line, require_agreement, seconds, timed

_FITTERS = {dc.Weibull: lifelines.WeibullAFTFitter, dc.LogLogistic: lifelines.LogLogisticAFTFitter}
_SURVREG = """
library(survival)
arguments <- commandArgs(TRUE); size <- as.integer(arguments[2])
d <- as.data.frame(matrix(readBin(arguments[1], "double", size * 12), size)); x <- paste0("V", 1:10, collapse = "+")
both <- function() lapply(1:2, function(cause) survreg(
    as.formula(paste("Surv(V11, V12 ==", cause - 1, ") ~", x)), d, dist = c("weibull", "loglogistic")[cause]))
best <- Inf; began <- Sys.time()
for (run in 1:5) {
    start <- Sys.time(); fits <- both(); best <- min(best, as.numeric(Sys.time() - start, units = "secs"))
    if (as.numeric(Sys.time() - began, units = "secs") > 3) break
}
errors <- sapply(fits, function(f) sqrt(diag(f$var))[1:11])
cat(sprintf("%.17g", c(best, sum(sapply(fits, function(f) f$loglik[2])), errors)))
"""


def _scale_errors(fit: dc.Fit) -> np.ndarray:
    return fit.coefficients.xs("scale", level="parameter")["se"].to_numpy()


def _against_lifelines(
    work: str, fit: dc.Fit, ours: float, frames: list[pd.DataFrame], least: float, **options: object
) -> Line:
    def both() -> list[lifelines.WeibullAFTFitter]:
        pairs = zip(fit.model.causes.values(), frames, strict=True)
        return [_FITTERS[type(law)]().fit(frame, "time", "left", **options) for law, frame in pairs]

    theirs, fitters = timed(both)
    # lifelines stops once the mean log-likelihood moves by about 1e-6, so a little short; we must never be the lower.
    shortfall = fit.loglik - sum(fitter.log_likelihood_ for fitter in fitters)
    require_agreement(work, shortfall / len(frames[0]), 1e-5)
    require_agreement(work, -shortfall, 1e-5)
    errors = np.sort(np.concatenate([fitter.standard_errors_ for fitter in fitters]))
    require_agreement(work, np.abs(errors / np.sort(fit.coefficients["se"]) - 1).max(), 0.01)
    return Line.faster(work, ours, "lifelines", theirs, least)


def _against_survreg(work: str, fit: dc.Fit, ours: float, data: pd.DataFrame, least: float) -> Line:
    if not shutil.which("Rscript"):
        return Line(work, seconds(ours), "survreg skipped: R is absent")
    with tempfile.TemporaryDirectory() as folder:
        table = data[[*COVARIATES, "time"]].assign(code=pd.Categorical(data["cause"], ["a", "b", "open"]).codes)
        table.to_numpy(dtype=float).T.tofile(values := Path(folder, "records"))
        (script := Path(folder, "fit.R")).write_text(_SURVREG)
        printed = subprocess.run(["Rscript", script, values, str(len(data))], capture_output=True, check=True).stdout
    theirs, loglik, *errors = map(float, printed.split())
    require_agreement(work, abs(fit.loglik - loglik), 1e-3)
    require_agreement(work, np.abs(errors / _scale_errors(fit) - 1).max(), 1e-4)
    return Line.faster(work, ours, "survreg", theirs, least)


def _standard(size: int, shapes: bool = False, banded: bool = False) -> Iterator[Line]:
    # Labels as text, as they come from a file; lifelines is handed its 0/1 columns ready made.
    data = records(size, banded=banded).astype({"cause": str})
    work = f"{size:,} rows" + ", covariates on the shapes too" * shapes + ", banded, whole months" * banded
    ours, fit = timed(lambda: model(shapes).fit(data, **COLUMNS))
    frames = [data[[*COVARIATES, "time"]].assign(left=data["cause"] == cause) for cause in "ab"]
    yield _against_lifelines(work, fit, ours, frames, 50 if banded else 10 if size > 3000 else 1, ancillary=shapes)
    if not shapes and not banded:
        yield _against_survreg(work, fit, ours, data, 5 if size > 3000 else 1)


def _french() -> Line:
    path = Path(os.environ.get("DECREMENT_DATA", "."), "fr_disability.csv.gz")
    if not path.exists():
        return Line("French disability claims", "skipped: set DECREMENT_DATA", "")
    raw = pd.read_csv(path)
    day = {
        name: raw[f"{name}Date"].to_numpy(dtype="datetime64[D]").astype(float)
        for name in ("Birth", "Occur", "Entry", "Exit")
    }
    data = raw.assign(
        entry=day["Entry"] - day["Occur"], time=day["Exit"] - day["Occur"], age=(day["Occur"] - day["Birth"]) / 365.25
    )
    data = data.query("0 <= entry < time and 15 <= age <= 70")
    terms = {"recovered": ["Gender", "JobStopType", "age"], "disabled": ["Gender", "age"]}
    laws = {
        cause: law(scale=dc.Proportional(*terms[cause]))
        for cause, law in zip(terms, (dc.LogLogistic, dc.Weibull), strict=True)
    }
    ours, fit = timed(lambda: dc.Model(laws).fit(data, "time", "JobComebackType", "on-going", entry="entry"))
    frames = [
        pd.get_dummies(data[[*columns, "entry", "time"]], drop_first=True, dtype=float).assign(
            left=data["JobComebackType"] == cause
        )
        for cause, columns in terms.items()
    ]
    return _against_lifelines(f"{len(data):,} French disability claims", fit, ours, frames, 10, entry_col="entry")


def _piecewise() -> Line:
    data, work = records(1_000_000), "Piecewise, 60 bands, 1,000,000 rows"
    breaks = np.quantile(data.loc[data["cause"] == "a", "time"], np.arange(1, 60) / 60)
    columns = COLUMNS | {"censored": ["b", "open"]}
    ours, fit = timed(lambda: dc.Model({"a": dc.Scaled(dc.Piecewise(breaks), RISK)}).fit(data, **columns))
    weibull, _ = timed(lambda: dc.Model({"a": dc.Weibull(scale=RISK)}).fit(data, **columns))
    # At the maximum, every band expects exactly the exits that it had.
    estimates, edges = fit.coefficients["estimate"].to_numpy(), np.array([0, *breaks, np.inf])
    risk, time = np.exp(data[COVARIATES].to_numpy() @ estimates[60:]), data["time"].to_numpy()
    expected = np.exp(estimates[:60]) * np.diff([risk @ np.minimum(time, edge) for edge in edges])
    actual = np.bincount(np.searchsorted(breaks, time[data["cause"] == "a"]))
    require_agreement(work, np.abs(expected / actual - 1).max(), 1e-8)
    return Line.slower(work, ours, "our Weibull fit of that cause", weibull, 5)


def _floor() -> Line:
    """Four passes of only the exponentials, logarithms and matrix products, in cache-sized blocks on one core."""
    data = records(1_000_000)
    terms = np.column_stack([np.ones(len(data)), data[COVARIATES]])
    blocks = [np.ascontiguousarray(block.T) for block in np.array_split(terms, len(data) // 8192)]

    def passes() -> None:
        for block in blocks * 4:
            for functions in (1, 3):  # what the Weibull needs, and the log-logistic
                predictor = np.full(11, 0.01) @ block
                for _ in range(functions):
                    weights = np.exp(predictor)
                block @ predictor, block @ weights, (block * weights) @ block.T

    return Line.slower(
        "1,000,000 rows again", timed(lambda: model().fit(data, **COLUMNS))[0], "the floor", timed(passes)[0]
    )


def run() -> Iterator[Line]:
    for size in (3000, 100_000, 1_000_000):
        yield from _standard(size)
    for size in (100_000, 1_000_000):
        yield from _standard(size, shapes=True)
    yield from _standard(1_000_000, banded=True)
    yield _french()
    yield _piecewise()
    yield _floor()
