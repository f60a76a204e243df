from collections import namedtuple

import pytest

import decrement as dc
from decrement.cli import main

Run = namedtuple("Run", "code out err")
STUDY = """format_version = 1
unit = "day"
[data]
file = "claims.csv"
[dates]
start = "start_date"
exit = "end_date"
cause = "status"
censored = "open"
last_day = 2023-12-31
exit_time = "midday"
[causes.recovered]
law = "Constant"
rate = "sex"
[causes.died]
law = "Constant"
[results]
crosscheck = false
[[benefits]]
type = "annuity"
amount = "daily_benefit"
term = 400
[valuation]
interest = 0.04
"""


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return Run(code, *capsys.readouterr())

    return run


@pytest.fixture
def study(tmp_path):
    """A study file, with its claims beside it. Its last section is [valuation]."""
    dc.datasets.simulated_claims(500, seed=2).to_csv(tmp_path / "claims.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture
def snapshot(tmp_path):
    return lambda: {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
