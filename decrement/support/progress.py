"""A line of progress for long work, on a terminal or in Jupyter, and silence anywhere else."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE, _REFRESH = 1.0, 0.2
_shown = threading.Lock()


def _watched() -> bool:
    in_jupyter = type(sys.stderr).__module__.startswith("ipykernel")
    return threading.current_thread() is threading.main_thread() and (
        in_jupyter or bool(sys.stderr and sys.stderr.isatty())
    )


@contextmanager
def progress(task: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that reports how far `task` has come. The line is wiped however the block ends."""
    if not _watched() or not _shown.acquire(blocking=False):
        yield lambda state: None
        return
    started = time.monotonic()
    due, width = started + _PATIENCE, 0

    def report(state: str) -> None:
        nonlocal due, width
        if (now := time.monotonic()) >= due:
            line = f"{task}: {state} ({now - started:.0f} s)"
            due, width = now + _REFRESH, max(width, len(line))
            print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if width:
            print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)
        _shown.release()
