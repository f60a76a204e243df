"""Guessing the window of a study from the dates in its extract.

A window that is too narrow only loses records, while one that is too wide counts time in which no exit could have
been recorded, and lowers every rate. So each guess leans inwards.
"""

from datetime import date

import numpy as np
import pandas as pd

_STRAY_GAP, _EXITS_MISSED = 366, 10
# Administration systems write a far-off year for "not yet".
NOT_YET = float(np.datetime64("2900-01-01").astype(np.int64))


def days_of(column: pd.Series) -> np.ndarray:
    column = column.dt.tz_localize(None) if column.dt.tz else column
    days = column.to_numpy().astype("datetime64[D]")
    return np.where(np.isnat(days), np.nan, days.astype(np.int64))


def as_date(day: float) -> date:
    return np.datetime64(int(day), "D").item()


def _latest(days: np.ndarray) -> float:
    """The last date before any long gap near the end, beyond which lie slips and placeholders such as 9999."""
    days = np.sort(days[days < NOT_YET])
    if not len(days):
        return -np.inf
    tail = days[int(0.9 * (len(days) - 1)) :]
    gaps = np.flatnonzero(np.diff(tail) > max(_STRAY_GAP, (tail[0] - days[0]) / 4))
    return float(tail[gaps[0]] if len(gaps) else tail[-1])


def last_day(entries: np.ndarray, ends: np.ndarray, left: np.ndarray) -> tuple[date, str]:
    """`ends` holds the exit dates, of which those in `left` are exits by a cause."""
    last_entry, last_exit, exits = _latest(entries), _latest(ends[left]), ends[left]
    if (span := last_exit - last_entry) > 0:
        before, after = (((exits > low) & (exits <= low + span)).sum() for low in (last_entry - span, last_entry))
        remaining = (~left | (ends > last_exit)).sum()
        # Exits also thin out when a book runs off, but then few are left.
        if after < before / 2 and remaining > before:
            return as_date(last_entry), (
                f"the last day on which a record starts. Exits go on to {as_date(last_exit)}, but at under half "
                "their earlier pace, so the later ones look incomplete"
            )
    return as_date(max(last_entry, last_exit)), "the latest date in the records, strays apart"


def first_day(entries: np.ndarray, ends: np.ndarray, left: np.ndarray, last: date) -> date | None:
    """The first exit's date, if there is so much exposure before it that earlier exits must have been left out."""
    if not (dated := left & (ends >= entries)).any():
        return None
    first, until = ends[dated].min(), np.fmin(ends, np.datetime64(last).astype(np.int64))
    exposure, earlier = (np.nansum(np.maximum(end - entries, 0)) for end in (until, np.minimum(until, first)))
    return as_date(first) if earlier * dated.sum() > _EXITS_MISSED * exposure else None
