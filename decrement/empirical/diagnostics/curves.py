"""The Aalen–Johansen curves of some records, and the curves that a basis expects of the same risk sets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from decrement.empirical.aalen_johansen import aalen_johansen
from decrement.empirical.cohorts import covering
from decrement.empirical.diagnostics.observed import Observed, observe
from decrement.empirical.diagnostics.pieces import cut
from decrement.empirical.product_limit import ratio
from decrement.records.outcomes import UNKNOWN
from decrement.support.errors import DataError

_MOST_STEPS = 2000
_PIECES_IN_ALL = 20_000_000


def fitted_and_observed(
    basis: Any, data: Any, level: float | None, elapsed: float, arguments: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame, str | None]:
    """Two frames of `time`, `cause` and `estimate`, with time counted from the origin, and the unit of time."""
    records = observe(basis, data, arguments)
    scheme, labels = records.scheme, records.basis.labels
    wide = records.upper > records.time + (scheme.resolution or 0.0) * (1 + 1e-6)
    if wide.any() or (records.code == UNKNOWN).any():
        raise DataError(
            "Aalen–Johansen needs the time and the cause of every exit, and these records have upper= intervals or "
            "unknown causes. Use dc.actual_expected, which takes both."
        )
    weight = records.cohort.weight
    plain = pd.DataFrame({"time": records.upper, "code": records.code, "entry": records.entry, "weight": weight})
    first, steps = max(records.entry.min(), elapsed), np.unique(records.upper)
    steps = np.append(first, steps[steps > first])
    if len(steps) > _MOST_STEPS:
        steps = _grid(steps, _MOST_STEPS)
    # Asked for a hair later, so that adding `elapsed` back cannot round to just before a step.
    observed = aalen_johansen(
        plain, "time", "code", -1, entry="entry", weight="weight", causes=[*range(len(labels))],
        times=(steps - elapsed) * (1 + 1e-13), level=level if scheme.weight_type == "frequency" else None,
        elapsed=elapsed,
    )  # fmt: skip
    observed = observed.assign(time=steps.repeat(len(labels)), cause=pd.Index(labels).take(observed["cause"]))
    count = int(np.clip(_PIECES_IN_ALL // len(records), 40, 300))
    times, probability = _expected_curves(records, _grid(steps, count))
    fitted = {"time": times.repeat(len(labels)), "cause": pd.Index(labels).take([*range(len(labels))] * len(times))}
    return pd.DataFrame(fitted | {"estimate": probability.T.ravel()}), observed, records.basis.unit


def _grid(times: np.ndarray, count: int) -> np.ndarray:
    """About `count` points: half where the times are dense, and half evenly spaced."""
    shares = np.linspace(0, 1, count // 2)
    return np.unique([np.quantile(times, shares), np.linspace(times[0], times[-1], len(shares))])


def _expected_curves(records: Observed, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times, and [cause, time] probabilities, from the mean force and mass of those at risk at each time.

    This is what Aalen–Johansen estimates. A mean of the records' own curves is not, once they enter late, come as
    start-stop rows, or are censored at times that depend on their covariates.
    """
    causes, weight = records.basis.causes, records.cohort.weight
    entry, end = np.maximum(records.entry, grid[0]), records.upper
    changes = np.unique([entry, end])
    at_risk = covering(np.searchsorted(changes, entry), np.searchsorted(changes, end), weight, len(changes) - 1)
    each_share = ratio(np.ones(len(at_risk)), at_risk)
    # The integral of 1 / at risk, whose slope over a piece is the piece's mean share of the risk set.
    clock = np.append(0.0, np.cumsum(each_share * np.diff(changes)))
    edges = np.concatenate([[0.0], grid[1:-1], [np.inf]])

    def of_batch(batch: Observed, place: slice) -> tuple[np.ndarray, pd.DataFrame]:
        pieces = cut(causes, batch.inputs(), np.flatnonzero(end[place] > entry[place]), entry[place], end[place], edges)
        own = weight[place][pieces.record]
        passed = np.interp(pieces.end, changes, clock) - np.interp(pieces.start, changes, clock)
        flow = np.minimum(pieces.flow, 700.0) * own * passed / (pieces.end - pieces.start)
        batch.require_finite(flow, pieces.record)
        sudden = np.flatnonzero(pieces.jump.any(axis=0))
        when = pieces.end[sudden]
        share = own[sudden] * each_share[np.maximum(np.searchsorted(changes, when * (1 - 1e-12)) - 1, 0)]
        masses = pd.DataFrame((pieces.mass[:, sudden] * share).T).groupby(when.round(10)).sum()
        return np.array([np.bincount(pieces.band, line, len(grid) - 1) for line in flow]), masses

    flows, masses = zip(*records.each_batch(of_batch, len(grid)), strict=True)
    return _product_integral(grid, sum(flows), pd.concat(masses).groupby(level=0).sum())


def _product_integral(grid: np.ndarray, flows: np.ndarray, masses: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The time of a mass appears twice, before and after it."""
    times = np.union1d(grid, masses.index)
    flow = np.diff([np.interp(times, grid, np.append(0.0, np.cumsum(line))) for line in flows], prepend=0.0)
    mass = np.minimum(masses.reindex(times, fill_value=0.0).to_numpy().T, 1.0)
    total, spared = flow.sum(axis=0), np.cumprod(1 - mass, axis=0)
    present = np.cumprod(np.append(1.0, np.exp(-total) * spared[-1]))[:-1]
    gradual = flow * present * ratio(-np.expm1(-total), total)
    sudden = mass * np.vstack([np.ones(len(times)), spared[:-1]]) * present * np.exp(-total)
    both = np.cumsum(np.stack([gradual, sudden], axis=-1).reshape(len(flow), -1), axis=1)
    kept = np.column_stack([np.ones(len(times), dtype=bool), mass.any(axis=0)]).ravel()
    return times.repeat(2)[kept], both[:, kept]
