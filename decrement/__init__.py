"""Actuarial multiple-decrement models: fit, predict and price, with intervals."""

from decrement.support.errors import DataError, DecrementWarning

__all__ = ["DataError", "DecrementWarning"]
