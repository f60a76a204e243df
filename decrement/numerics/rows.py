"""Hashing rows, and finding the identical ones."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_CHUNK = 32_768


def _bits(values: np.ndarray) -> np.ndarray:
    return values.view(np.uint64) if values.dtype == np.float64 else values.astype(np.uint64)


def row_hashes(columns: Sequence[np.ndarray], start: np.ndarray | None = None) -> np.ndarray:
    """A 64-bit hash of each row, continuing from `start`. It tells records apart; it is no defence against forgery."""
    hashes = np.full(len(columns[0]), _MULTIPLIER) if start is None else start.copy()
    for first in range(0, len(hashes), _CHUNK):
        part = hashes[first : first + _CHUNK]
        for values in columns:
            part ^= _bits(values[first : first + _CHUNK])
            # Round numbers differ only in their top bits, which a product alone would push out.
            part ^= part >> np.uint64(32)
            part *= _MULTIPLIER
        part ^= part >> np.uint64(29)
    return hashes


def distinct_rows(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The position of one row of each kind, and each row's kind."""
    kinds, hashes = pd.factorize(row_hashes(columns))
    everyone = np.arange(len(kinds))
    if len(hashes) == len(kinds):
        return everyone, everyone
    firsts = np.empty(len(hashes), dtype=np.intp)
    firsts[kinds[::-1]] = everyone[::-1]
    collided = np.zeros(len(kinds), dtype=bool)
    for values in columns:
        collided |= values[firsts][kinds] != values
    strays = np.flatnonzero(collided)
    kinds[strays] = len(firsts) + np.arange(len(strays))
    return np.concatenate([firsts, strays]), kinds
