"""An independent refit with lifelines."""

from decrement.crosscheck.check import crosscheck
from decrement.crosscheck.result import Crosscheck

__all__ = ["Crosscheck", "crosscheck"]
