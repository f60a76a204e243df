"""Growth in time and memory, and a fit too large for its workers' memory."""

import math
import tempfile
import threading
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import psutil
from distributed import Client, LocalCluster

import decrement as dc
from benchmarks.portfolios import COLUMNS, model, records
from benchmarks.timing import Line, require_agreement, seconds, timed

_BENEFITS = [dc.Annuity(300, term=12), dc.LumpSum(10_000, on="b", term=12)]
_WORKER_BYTES = 2 * 10**9


def _peak(call: Callable[[], Any]) -> tuple[int, Any]:
    """The most memory that the call held at once, beyond what was held before."""
    tracemalloc.start()
    try:
        result = call()
        return tracemalloc.get_traced_memory()[1], result
    finally:
        tracemalloc.stop()


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def _in_memory() -> Iterator[Line]:
    large = records(10_000_000)
    small = large.head(1_000_000).copy()
    # Five runs of each: one run of the long fit against the best of five of the short would measure the noise.
    (short, few), (long, fit) = (timed(partial(model().fit, data, **COLUMNS), math.inf) for data in (small, large))
    require_agreement(
        "growth", ((few.coefficients.estimate - fit.coefficients.estimate) / few.coefficients.se).abs().max(), 4.5
    )
    yield Line.slower("Fit, 10,000,000 rows", long, "1,000,000 rows", short, 12)
    columns = large.memory_usage(index=False).sum()
    peak = columns + _peak(lambda: model().fit(large, **COLUMNS))[0]
    yield Line(
        "Its peak memory, the frame included",
        _megabytes(peak),
        f"the columns {_megabytes(columns)}",
        peak / columns,
        most=3,
    )

    many, some = fit.predict(large), fit.predict(large.head(100_000))
    start = time.perf_counter()
    (most, value), taken = (
        _peak(lambda: dc.present_value(many, _BENEFITS, 0.04, 0.95, total=True)),
        time.perf_counter() - start,
    )
    least = _peak(lambda: dc.present_value(some, _BENEFITS, 0.04, 0.95, total=True))[0]
    work = f"Working memory of a total for 10,000,000 policies ({seconds(taken)}, traced)"
    yield Line(work, _megabytes(most), f"100,000 policies {_megabytes(least)}", most / least, most=1.5)
    most, flows = _peak(lambda: dc.cash_flows(many, _BENEFITS, [3, 6, 9, 12], 0.04, total=True))
    least = _peak(lambda: dc.cash_flows(some, _BENEFITS, [12], 0.04, total=True))[0]
    require_agreement("cash flows", abs(flows["discounted"].sum() / value["estimate"][0] - 1), 1e-9)
    work = "Working memory of their cash flows in four periods"
    yield Line(work, _megabytes(most), f"100,000 policies in one {_megabytes(least)}", most / least, most=1.5)


def _on_a_cluster() -> Line:
    """Fifty copies of a million rows, whose exact answer is that of one copy with weights of 50."""
    one, peaks, finished = records(1_000_000), [0], threading.Event()
    expected = model().fit(one.assign(weight=50), **COLUMNS, weight="weight").coefficients
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(memory_limit=_WORKER_BYTES, **settings) as cluster,
        Client(cluster),
    ):
        one.to_parquet(first := Path(folder, "0.parquet"))
        for number in range(1, 50):
            Path(folder, f"{number}.parquet").hardlink_to(first)
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]

        def watch() -> None:
            while not finished.wait(0.05):
                peaks.append(max(worker.memory_info().rss for worker in workers))

        (watcher := threading.Thread(target=watch)).start()
        try:
            taken, fit = timed(lambda: model().fit(dd.read_parquet(folder), **COLUMNS))
        finally:
            finished.set()
            watcher.join()
    require_agreement(
        "Dask", np.abs(fit.coefficients[["estimate", "se"]] / expected[["estimate", "se"]] - 1).max(axis=None), 1e-8
    )
    work = f"Largest of two Dask workers, fitting {fit.provenance['rows_used']:,} rows of Parquet in {seconds(taken)}"
    return Line(
        work, _megabytes(max(peaks)), f"its limit {_megabytes(_WORKER_BYTES)}", max(peaks) / _WORKER_BYTES, most=1
    )


def run() -> Iterator[Line]:
    yield from _in_memory()
    yield _on_a_cluster()
