"""From dated records to times at risk."""

from decrement.records.dates.derive import durations
from decrement.records.dates.result import Durations
from decrement.records.dates.splitting import split_exposure

__all__ = ["Durations", "durations", "split_exposure"]
