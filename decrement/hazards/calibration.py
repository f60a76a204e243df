"""Adjusting a starting value until a law expects as many exits as were seen."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from decrement.hazards.curve import Curve
from decrement.hazards.experience import Experience
from decrement.hazards.parameters import Slot
from decrement.numerics.graph import ZERO, Node, as_node, leaf
from decrement.numerics.program import program

# Steps of every size, since a user's real parameter can be on any scale.
_SIZES = np.concatenate([np.geomspace(1e-8, 0.1, 8), np.geomspace(0.5, 1e3, 10)])
_STEPS = np.concatenate([-_SIZES[::-1], [0.0], _SIZES])


def calibrate(
    slots: Sequence[Slot],
    bind: Callable[[Iterator[Node], bool], Curve],
    start: list[float],
    level: int,
    experience: Experience,
) -> list[float]:
    """`start` with the value at `level` moved, on the link scale; unchanged if no value matches the exits."""
    values = (
        as_node(slot.given) if isinstance(slot.given, float) else slot.domain.from_link(leaf(f"start {position}"))
        for position, slot in enumerate(slots)
    )
    entry = leaf("entry") if experience.start.any() else ZERO
    expected = program(bind(values, False).increment(entry, leaf("span")))
    columns = {f"start {position}": np.float64(value) for position, value in enumerate(start)}
    columns |= {"entry": experience.start, "span": experience.end - experience.start}
    grid, best = start[level] + _STEPS, start[level]
    with np.errstate(all="ignore"):
        for _ in range(4):
            increments = expected.table({**columns, f"start {level}": grid[:, None]}, (len(grid), len(experience.end)))
            excess = np.log(increments[0] @ experience.weight / experience.total_exits)
            crossings = np.flatnonzero(excess[:-1] * excess[1:] <= 0)
            if not len(crossings):
                break
            left = crossings[np.abs(grid[crossings] - start[level]).argmin()]
            low, high = excess[left : left + 2]
            best = grid[left] + (grid[left + 1] - grid[left]) * (
                low / (low - high) if np.isfinite(low - high) and low != high else 0.5
            )
            if abs(high - low) < 1:
                break
            grid = np.linspace(grid[left], grid[left + 1], 12)
    return [*start[:level], float(best), *start[level + 1 :]]
