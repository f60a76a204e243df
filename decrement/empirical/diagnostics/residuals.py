"""Cox–Snell residuals."""

from typing import Any

import numpy as np
import pandas as pd

from decrement.empirical.diagnostics.ledger import ledger_of
from decrement.empirical.diagnostics.observed import Observed, observe

_ALL_TIME = np.array([0.0, np.inf])


def _of_batch(batch: Observed, place: slice) -> np.ndarray:
    ledger = ledger_of(batch, _ALL_TIME)
    return np.array([[np.bincount(ledger.record, line) for line in part] for part in (ledger.expected, ledger.actual)])


def cox_snell_residuals(fit: Any, data: pd.DataFrame, **arguments: Any) -> pd.DataFrame:
    """Each record's cumulative force of each cause over its time at risk.

    Under the true model a cause's residuals are a sample from the unit exponential, censored where the record did not
    leave by that cause. `fit` and `arguments` are as in `actual_expected`. The result has `record` (the row's index
    label), `cause`, `residual`, `exited`, `martingale` (exited less residual) and `weight`.
    """
    records = observe(fit, data, arguments)
    residual, exited = (part.T.ravel() for part in np.concatenate(list(records.each_batch(_of_batch, 1)), axis=-1))
    labels = pd.Index(records.basis.labels)
    exited = exited.round(12)  # the shares of an interval's pieces add to 1 only to rounding
    return pd.DataFrame(
        {
            "record": records.index.to_flat_index().repeat(len(labels)),
            "cause": labels.take(np.tile(np.arange(len(labels)), len(records))),
            "residual": residual,
            "exited": exited,
            "martingale": exited - residual,
            "weight": records.cohort.weight.repeat(len(labels)),
        }
    )
