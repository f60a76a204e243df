"""Independent pieces of numpy work, spread over the cores."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

from decrement.support.errors import DataError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Beyond this the threads mostly wait for Python's own lock.
_MOST_THREADS = 4


def _thread_count() -> int:
    if threading.current_thread() is not threading.main_thread():
        return 1  # whoever started this thread, such as Dask, is already using the cores
    if setting := os.environ.get("DECREMENT_THREADS"):
        if not setting.isdecimal():
            raise DataError(f"DECREMENT_THREADS is {setting!r}; it must be a whole number, such as 1.")
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, in order, with only a few items in hand at once. An error or Ctrl-C drops those not yet begun."""
    items = iter(items)
    first, count = list(islice(items, 2)), _thread_count()
    if len(first) < 2 or count < 2:
        yield from map(function, chain(first, items))
        return
    pool = ThreadPoolExecutor(count)
    pending: deque[Future[Result]] = deque()
    try:
        for item in chain(first, items):
            pending.append(pool.submit(function, item))
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
