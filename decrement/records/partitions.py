"""One pandas frame, or the partitions of a Dask frame, behind one interface."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from decrement.records.columns import require_columns
from decrement.support.errors import DataError
from decrement.support.extras import require

Step = Callable[[Any], Any]


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "npartitions") and hasattr(data, "columns")


class Partitions:
    """Work on one item in this process. Each step runs at once and its result is kept."""

    local = True

    def __init__(self, item: Any) -> None:
        self._item = item

    def then(self, step: Step) -> "Partitions":
        return Partitions(step(self._item))

    def collect(self, summary: Step) -> list[Any]:
        """`summary` of each partition, which should be small: it comes back to the caller."""
        return [summary(self._item)]

    def gather(self, select: Step, combine: Callable[[list[Any]], Any]) -> "Partitions":
        """One item made from a selection out of every partition. With Dask it stays on a worker."""
        return Partitions(combine([select(self._item)]))

    def frame(self, rows: Step) -> Any:
        """The frames that `rows` makes of the partitions, as one pandas or Dask frame."""
        return rows(self._item)


def _run(steps: Sequence[Step], *item: Any) -> Any:
    value = item if len(item) > 1 else item[0]
    for step in steps:
        value = step(value)
    return value


class _DaskPartitions(Partitions):
    """Steps are redone on the workers at every pass, so memory holds only the partitions in hand."""

    local = False

    def __init__(self, sources: list[tuple[Any, ...]], steps: tuple[Step, ...] = ()) -> None:
        self._sources, self._steps = sources, steps

    def then(self, step: Step) -> Partitions:
        return _DaskPartitions(self._sources, (*self._steps, step))

    def tasks(self, last: Step) -> list[Any]:
        dask = require("dask", "dask", "A Dask DataFrame")
        work = dask.delayed(partial(_run, (*self._steps, last)), pure=False, name=None, traverse=False)
        return [work(*source) for source in self._sources]

    def collect(self, summary: Step) -> list[Any]:
        return list(require("dask", "dask", "A Dask DataFrame").compute(*self.tasks(summary)))

    def frame(self, rows: Step) -> Any:
        return require("dask.dataframe", "dask", "A Dask DataFrame").from_delayed(self.tasks(rows), verify_meta=False)

    def gather(self, select: Step, combine: Callable[[list[Any]], Any]) -> Partitions:
        dask = require("dask", "dask", "A Dask DataFrame")
        return _DaskPartitions([(dask.delayed(combine, pure=False)(self.tasks(select)).persist(),)])


def partitions(data: Any, name: str, columns: Iterable[Hashable], *, whole: bool = False) -> Partitions:
    """Pairs of a frame and the phrase that places it in an error. Dask reads only `columns`, unless `whole`."""
    if not isinstance(data, pd.DataFrame) and not is_dask(data):
        raise DataError(f"{name} is a {type(data).__name__}; it must be a pandas or Dask DataFrame.")
    needed = list(columns)
    require_columns(data, needed)
    if isinstance(data, pd.DataFrame):
        return Partitions((data, ""))
    frames = (data if whole else data[list(dict.fromkeys(needed))]).to_delayed()
    return _DaskPartitions([(frame, f" of partition {number}") for number, frame in enumerate(frames)])
