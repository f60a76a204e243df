"""From the gradient of any quantity to its standard error and interval, by the delta method."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy.special

from decrement.prediction.profiles import Profiles
from decrement.support.arguments import confidence

Scale = Literal["linear", "log", "logit", "log-log", "complementary"]


def critical_value(level: float | None) -> float | None:
    return None if level is None else float(scipy.special.ndtri((1 + confidence(level)) / 2))


def coefficient_gradient(batch: Profiles, slopes: np.ndarray, *, summed: bool = False) -> np.ndarray:
    """[node, point, profile, coefficient] from derivatives in the predictors; with `summed`, over the profiles."""
    nodes, _, points, count = slopes.shape
    result = np.zeros((nodes, points, 1 if summed else count, batch.basis.structure.size))
    for position, predictor in enumerate(batch.basis.uncertain):
        terms = np.broadcast_to(batch.matrices[predictor.leaf].T, (count, len(predictor.design.terms)))
        slope = slopes[:, position]
        result[..., predictor.span] = (slope @ terms)[:, :, None] if summed else slope[..., None] * terms
    return result


def standard_error(gradient: np.ndarray, root: np.ndarray) -> np.ndarray:
    spread = gradient @ root
    # Scaled first, since the square of the error of a very small probability would underflow.
    size = np.abs(spread).max(axis=-1, initial=1e-300)
    return size * np.linalg.norm(spread / size[..., None], axis=-1)


@dataclass(frozen=True)
class Estimate:
    """Arrays of one shape. `rest` is 1 − value for the logit scale, and the cumulative force for the last two."""

    value: np.ndarray
    se: np.ndarray | None = None
    scale: Scale = "log"
    rest: np.ndarray | None = None
    ceiling: Any = np.inf

    def columns(self, z: float | None) -> dict[str, np.ndarray]:
        if z is None or self.se is None:
            return {"estimate": self.value}
        value, se, sides = self.value, self.se, np.array([-z, z]).reshape(2, *[1] * self.value.ndim)
        rest = value if self.rest is None else self.rest
        with np.errstate(all="ignore"):
            if self.scale == "linear":
                limits = value + sides * se
            elif self.scale == "log":
                limits = np.minimum(value * np.exp(sides * se / value), self.ceiling)
            elif self.scale == "logit":
                limits = scipy.special.expit(np.log(value) - np.log(rest) + sides * (se / value / rest))
            elif self.scale == "log-log":
                limits = np.exp(-rest * np.exp(-sides * (se / value / rest)))
            else:
                limits = -np.expm1(-rest * np.exp(sides * (se / np.exp(-rest) / rest)))
        limits = np.where((se > 0) & ~np.isnan(limits), limits, value)
        lower, upper = np.minimum(limits[0], value), np.maximum(limits[1], value)
        return {"estimate": value, "se": se, "lower": lower, "upper": upper}


def unbounded_where_infinite(columns: dict[str, np.ndarray], floor: float, uncertain: bool) -> dict[str, np.ndarray]:
    """The delta method says nothing of an infinite estimate, so its interval is the whole range."""
    if "se" not in columns or not uncertain:
        return columns
    infinite = np.isinf(columns["estimate"])
    filled = {"se": np.inf, "lower": floor, "upper": np.inf}
    return columns | {name: np.where(infinite, value, columns[name]) for name, value in filled.items()}


def tidy(
    index: pd.Index | None, points: Mapping[str, Any], lines: Mapping[str, Any], columns: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Arrays [line, point, profile] as a frame ordered by profile, point and line; `index` is None for a total."""
    line_count, point_count, count = next(iter(columns.values())).shape
    keys: dict[str, Any] = {}
    if index is not None:
        keys["profile"] = index.to_flat_index().repeat(point_count * line_count)
    keys |= {name: np.tile(np.repeat(values, line_count), count) for name, values in points.items()}
    every = np.tile(np.arange(line_count), count * point_count)
    keys |= {name: pd.Index(labels, tupleize_cols=False).take(every) for name, labels in lines.items()}
    return pd.DataFrame(keys | {name: values.T.ravel() for name, values in columns.items()})
