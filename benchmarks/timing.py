"""Timing calls side by side, and reporting each ratio against its target."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_ENOUGH_SECONDS, _MOST_RUNS = 3.0, 5


def timed(call: Callable[[], Any], patience: float = _ENOUGH_SECONDS) -> tuple[float, Any]:
    """The best of up to five runs, or of as many as begin within `patience` seconds, and the call's result."""
    best, began = math.inf, time.perf_counter()
    for _ in range(_MOST_RUNS):
        start = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - start)
        if time.perf_counter() - began > patience:
            break
    return best, result


def require_agreement(what: str, gap: float, tolerance: float) -> None:
    """A time means nothing unless both sides reached the same answer."""
    if not gap <= tolerance:
        raise AssertionError(f"{what}: the two sides differ by {gap:.3g}, more than {tolerance:g}")


@dataclass(frozen=True)
class Line:
    """One row of the report: `ratio` must be at least `least`, or at most `most`."""

    work: str
    ours: str
    other: str
    ratio: float | None = None
    least: float | None = None
    most: float | None = None

    @classmethod
    def faster(cls, work: str, ours: float, peer: str, theirs: float, least: float) -> "Line":
        return cls(work, seconds(ours), f"{peer} {seconds(theirs)}", theirs / ours, least=least)

    @classmethod
    def slower(cls, work: str, ours: float, base: str, theirs: float, most: float | None = None) -> "Line":
        return cls(work, seconds(ours), f"{base} {seconds(theirs)}", ours / theirs, most=most)

    @property
    def missed(self) -> bool:
        return self.ratio is not None and not (self.least or 0) <= self.ratio <= (self.most or math.inf)

    def __str__(self) -> str:
        target = f"≥ {self.least:g}" if self.least else f"≤ {self.most:g}" if self.most else ""
        ratio = "" if self.ratio is None else f"{self.ratio:.3g}"
        return f"| {self.work} | {self.ours} | {self.other} | {ratio} | {target}{' (missed)' if self.missed else ''} |"


HEADING = "| Work | decrement | Against | Ratio | Target |\n|---|---|---|---|---|"


def seconds(value: float) -> str:
    return f"{value:.3g} s"
