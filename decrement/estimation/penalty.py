"""Ridge and smoothing penalties."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from decrement.hazards.structure import Structure
from decrement.records.cohort import Cohort
from decrement.support.arguments import is_number, number, whole_number
from decrement.support.errors import DataError

_ROWS_AT_ONCE = 65_536


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """Takes ½·ridge·Σβ² and ½·smooth·Σ(Δ log rate)² from the log-likelihood.

    The ridge acts on covariate effects, never intercepts: on a 0/1 term as it stands, and on any other per standard
    deviation. Smoothing acts on differences of `order` across the bands of `Piecewise` and the weights of `Spline`.
    """

    ridge: float = 0.0
    smooth: float = 0.0
    order: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "ridge", number("ridge", self.ridge, least=0))
        object.__setattr__(self, "smooth", number("smooth", self.smooth, least=0))
        object.__setattr__(self, "order", whole_number("order", self.order, least=1))

    def __bool__(self) -> bool:
        return bool(self.ridge or self.smooth)


def as_penalty(given: Any) -> Penalty:
    if given is None or isinstance(given, Penalty):
        return given or Penalty()
    if not is_number(given):
        raise DataError(f"penalty is {given!r}; it must be a number, or dc.Penalty(ridge=…, smooth=…).")
    strength = number("penalty", given, least=0)
    return Penalty(ridge=strength, smooth=strength)


def term_moments(structure: Structure, cohort: Cohort) -> list[np.ndarray]:
    """For runs of rows: the weight, and each term's mean, sum of squared deviations and count of values not 0 or 1."""
    moments = []
    for first in range(0, len(cohort), _ROWS_AT_ONCE):
        part = cohort.take(slice(first, first + _ROWS_AT_ONCE))
        built = {design: design.matrix(part.covariates, len(part)) for design in structure.designs if design.varies}
        lines = []
        for p in structure.predictors:
            terms, weight = built.get(p.design, np.ones((len(p.design.terms), 1))), part.weight
            weight = weight if p.design.varies else weight.sum(keepdims=True)
            mean = terms @ weight / weight.sum()
            other = ((terms != 0) & (terms != 1)).sum(axis=1)
            lines.append([np.full(len(mean), weight.sum()), mean, np.square(terms - mean[:, None]) @ weight, other])
        moments.append(np.hstack(lines))
    return moments


def term_scales(moments: Sequence[np.ndarray]) -> np.ndarray:
    weight, mean, squares, other = np.stack(moments, axis=1)
    overall = np.average(mean, axis=0, weights=weight)
    variance = (squares + weight * (mean - overall) ** 2).sum(axis=0) / weight.sum(axis=0)
    return np.where(other.any(axis=0), np.sqrt(variance), 1.0)


def penalty_matrix(penalty: Penalty, structure: Structure, scales: np.ndarray) -> np.ndarray:
    """On the coefficients."""
    effects = np.ones(structure.size)
    chains: list[list[int]] = []
    previous = None
    for predictor in (p for p in structure.predictors if p.design.intercept):
        effects[predictor.span.start] = 0.0
        if not (predictor.slot.follows and previous == (predictor.cause, predictor.position - 1)):
            chains.append([])
        chains[-1].append(predictor.span.start)
        previous = predictor.cause, predictor.position
    matrix = np.diag(penalty.ridge * effects * scales**2)
    for chain in chains:
        differences = np.diff(np.eye(structure.size)[chain], penalty.order, axis=0)
        matrix += penalty.smooth * differences.T @ differences
    return matrix
