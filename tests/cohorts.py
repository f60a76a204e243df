"""The four public cohorts of reference/fits.json, built with pandas alone, and their models."""

import json
from pathlib import Path

import pandas as pd

import decrement as dc


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def korea(folder):
    risk = dc.Proportional("sex", "symptoms") + dc.QuadraticLog("age_group", "month")
    causes = {"released": dc.Weibull(shape=risk, rate=risk), "deceased": dc.LogLogistic(shape=risk, rate=risk)}
    data = dc.datasets.read_korea(folder / "korea_patient_info.csv")
    return dc.Model(causes, unit="day"), data, {"duration": "days", "cause": "state", "censored": "isolated"}


def us_lapse(folder):
    person = dc.Proportional("gender", "risk.state", "underwriting.age")
    causes = {
        "surrender": dc.Weibull(
            shape=dc.Proportional("premium.frequency"), rate=person + dc.Proportional("annual.premium")
        ),
        "death": dc.Gompertz(rate=person),
        "other": dc.LogLogistic(scale=dc.Proportional("gender", "annual.premium")),
    }
    arguments = {"duration": "duration", "cause": "termination.cause", "censored": "in-force"}
    return dc.Model(causes, unit="quarter"), pd.read_csv(folder / "us_lapse.csv"), arguments


def oldmort(folder):
    data = pd.read_csv(folder / "oldmort.csv")
    data["end"] = data["event"].map({True: "death", False: "alive"})
    arguments = {"duration": "exit", "cause": "end", "censored": "alive", "entry": "enter"}
    return dc.Model({"death": dc.Gompertz(rate="sex")}, unit="year"), data, arguments


def fr_disability(folder):
    data = pd.read_csv(folder / "fr_disability.csv.gz")
    day = {
        name: data[f"{name}Date"].to_numpy(dtype="datetime64[D]").astype(float)
        for name in ("Birth", "Occur", "Entry", "Exit")
    }
    data = data.assign(
        entry=day["Entry"] - day["Occur"], exit=day["Exit"] - day["Occur"], age=(day["Occur"] - day["Birth"]) / 365.25
    )
    data = data[(data.entry >= 0) & (data.exit > data.entry) & data.age.between(15, 70)]
    causes = {
        "recovered": dc.LogLogistic(scale="Gender + JobStopType + age"),
        "disabled": dc.Weibull(scale="Gender + age"),
    }
    arguments = {"duration": "exit", "cause": "JobComebackType", "censored": "on-going", "entry": "entry"}
    return dc.Model(causes, unit="day"), data, arguments
