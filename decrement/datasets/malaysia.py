"""Weekly COVID-19 cases in Malaysia."""

from importlib.resources import files

import pandas as pd


def malaysia_weekly() -> pd.DataFrame:
    """New COVID-19 cases in each week of Malaysia's Wave I/II (28 weeks) and Wave III (30 weeks).

    The columns are `wave`, `week` (from 1 in each wave), `cases`, and the article's own weekly Weibull estimates,
    `printed_shape` and `printed_scale`. The printed scale is the article's λ, the reciprocal of this package's
    `scale`. Both are blank for weeks 29 and 30 of Wave III.

    Source: Ramasamy and Kaliannan, "Monitoring the newly infected cases of COVID-19 data weekly",
    doi:10.3233/SJI-210804.
    """
    with (files(__package__) / "malaysia_weekly.csv").open(encoding="utf-8") as source:
        return pd.read_csv(source)
