"""Files as people really save them, read into typed columns."""

from decrement.records.reading.read import read_records
from decrement.records.reading.spelling import find_column, respell

__all__ = ["find_column", "read_records", "respell"]
