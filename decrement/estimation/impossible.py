"""Records that no estimates could explain: outside a table, past a certain exit, or leaving where a force is 0."""

from collections.abc import Hashable

import numpy as np

from decrement.estimation.terms import ENTRY, TIME, TRUNCATION, UPPER, any_values, by_kind, record_columns, term
from decrement.hazards.structure import Causes, competing, known_columns, parts_of
from decrement.numerics.graph import ZERO, where
from decrement.numerics.program import program, take
from decrement.records.covariates import Raw
from decrement.records.outcomes import Outcomes
from decrement.records.problems import Problems

_NEAR = 1e-6
RESOLUTION_AND_MASSES = (
    " An exit recorded at d with resolution= falls after d, so its point mass belongs at d + resolution."
)


def _may_have_no_force(causes: Causes) -> bool:
    for part in parts_of(causes):
        fixed_at_zero = any(slot.given == 0 and slot.domain.scale == "log" for slot in part._own)
        if fixed_at_zero or part._gaps:
            return True
    return False


def note_impossible(causes: Causes, duration: Hashable, outcomes: Outcomes, raw: Raw, problems: Problems) -> None:
    together = competing(causes, precise=False)
    gaps = _may_have_no_force(causes)
    if not (gaps or known_columns(causes) or together.all.first.value is None or together.all.first.value > 0):
        return
    count = len(outcomes.time)
    valid = np.flatnonzero(problems.valid() & outcomes.informative())
    columns = take(record_columns(causes, outcomes, raw), valid)
    longest = max(float(np.abs(values[np.isfinite(values)]).max(initial=0)) for values in columns.values())
    values = any_values(causes, 10 * longest)
    reach = UPPER if "upper" in columns else TIME
    reach = where(np.inf > TRUNCATION, TRUNCATION, reach) if "truncation" in columns else reach
    for cause, label in enumerate(causes):
        outside = together.outside(cause, ENTRY if "entry" in columns else ZERO, reach)
        bad = np.zeros(count, dtype=bool)
        bad[valid] = program(outside).table({**values, **columns}, len(valid))[0] > 0
        reason = f"lies outside the times that the hazard of {label!r} covers"
        problems.add(bad, duration, reason, "Check the table's ages and any shift; entry= starts observation later.")
    impossible = np.zeros(count, dtype=bool)
    for kind, rows in by_kind(causes, outcomes.code[valid], columns) if gaps else ():
        result = program(term(together, kind)).table({**values, **take(columns, rows)}, len(rows))[0]
        impossible[valid[rows]] = result == -np.inf
    problems.add(
        impossible & problems.valid(),
        duration,
        "has an outcome of probability 0 under this model",
        "The record leaves by a cause that has no force or mass at that time, or outlasts a certain exit. "
        "Correct the record, or the hazard."
        + (RESOLUTION_AND_MASSES if "upper" in columns and together.all.masses else ""),
    )
    for cause, label in ((n, label) for n, label in enumerate(causes) if together.curves[n].masses):
        own = np.flatnonzero(
            (outcomes.code[valid] == cause) & (columns.get("upper", columns["time"]) == columns["time"])
        )
        beside = (together.curves[cause].jumps(TIME * (1 - _NEAR), TIME * (1 + _NEAR), True) > 0) & (
            together.jump(cause, TIME) == 0
        )
        near = np.zeros(count, dtype=bool)
        near[valid[own]] = program(beside).table({**values, **take(columns, own)}, len(own))[0] > 0
        # So many cannot be chance.
        if near.sum() > 1 + 1e-3 * len(own):
            reason = f"just misses a point mass of {label!r}"
            problems.add(
                near,
                duration,
                reason,
                "The times were probably rounded, or stored as float32. Set them to the mass's exactly.",
            )
