import contextlib
import io
from types import SimpleNamespace

import numpy as np
import pytest

import decrement as dc
from decrement.cli import main

STUDY = """format_version = 1
title = "</title><script>document.title = 'ran'</script>"
unit = "day"
[data]
file = "claims.csv"
id = "claim"
[durations]
duration = "days"
cause = "status"
censored = "open"
[causes."<b>x</b>"]
law = "LogLogistic"
shape = 0.4
rate = "`=A1`"
[causes."=1+1"]
law = "LogLogistic"
shape = 0.3
[causes."$사망_{$"]
law = "LogLogistic"
shape = 0.2
[profiles."<r>@SUM(A1)</r>"]
"=A1" = 99
[valuation]
interest = 0.03
open_cases = true
[[benefits]]
name = "+1"
type = "lump_sum"
amount = 1000
on = "=1+1"
"""


@pytest.fixture(scope="package")
def results(tmp_path_factory):
    """A run with awkward labels, rejected rows, warnings, and a mean duration that diverges."""
    folder, errors = tmp_path_factory.mktemp("results"), io.StringIO()
    claims = dc.datasets.simulated_claims(900).rename(columns={"age": "=A1"})
    claims["status"] = claims["status"].replace({"recovered": "<b>x</b>", "died": "=1+1"})
    claims.loc[::7, "status"] = "$사망_{$"
    claims.loc[3, ["claim", "days", "start_date"]] = ["=2+2", -1.0, np.datetime64("1800-01-01")]
    claims.to_csv(folder / "claims.csv", index=False)
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    with contextlib.redirect_stderr(errors):
        assert main(["fit", str(folder / "study.toml"), "--out", str(folder), "--traceback"]) == 0
    return SimpleNamespace(
        report=folder / "report.html",
        workbook=folder / "results.xlsx",
        fit=dc.load(folder / "model.json"),
        claims=claims.drop(3),
        warnings=[line.removeprefix("Warning: ") for line in errors.getvalue().splitlines()],
    )
