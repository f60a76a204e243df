"""Standardised coordinates, in which the terms of each link are uncorrelated and of unit size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from decrement.hazards.structure import Predictor, Structure
from decrement.links.design import INTERCEPT, Design
from decrement.records.cohort import Cohort
from decrement.support.errors import DataError, listing

_ROWS_AT_ONCE = 65_536
_COLLINEAR = 1e-11


def _with_ones(design: Design, cohort: Cohort) -> np.ndarray:
    matrix = design.matrix(cohort.covariates, len(cohort))
    return matrix if design.intercept else np.vstack([np.ones(len(cohort)), matrix])


def triangle(matrix: np.ndarray) -> np.ndarray:
    """R of the QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def stack(factors: Sequence[np.ndarray]) -> np.ndarray:
    """The triangular factor of several matrices stacked, given the matrices or their own factors."""
    size = factors[0].shape[1]
    height, rows = max(256, 4 * size), np.vstack([*factors, np.zeros((size, size))])
    # In short pieces: on a tall matrix LAPACK starts threads, which cost ten times what they save.
    while len(rows) > height:
        pieces = np.vstack([rows, np.zeros((-len(rows) % height, size))]).reshape(-1, height, size)
        rows = triangle(pieces).reshape(-1, size)
    return triangle(rows)


def triangular_factors(structure: Structure, cohort: Cohort) -> list[np.ndarray]:
    """R of the QR decomposition of each design, with a column of ones first."""
    parts = [cohort.take(slice(first, first + _ROWS_AT_ONCE)) for first in range(0, len(cohort) or 1, _ROWS_AT_ONCE)]
    return [stack([stack([_with_ones(design, part).T]) for part in parts]) for design in structure.designs]


def independence(factor: np.ndarray) -> np.ndarray:
    """The share of each column that the earlier ones do not explain."""
    return np.abs(np.diag(factor)) / np.maximum(np.linalg.norm(factor, axis=0), 1e-300)


def _refuse_collinear(structure: Structure, predictor: Predictor, factor: np.ndarray, names: list[str]) -> None:
    dependent = np.flatnonzero(independence(factor) < _COLLINEAR)
    if not len(dependent):
        return
    last, sizes = dependent[0], np.linalg.norm(factor, axis=0)
    weights = np.abs(np.linalg.solve(factor[:last, :last], factor[:last, last])) * sizes[:last]
    partners = [name for name, weight in zip(names, weights, strict=False) if weight > 1e-7 * sizes[last]]
    relation = f"a combination of {listing(partners, 20)}" if partners else "0 in every record"
    raise DataError(
        f"Collinear terms in {predictor.slot.name!r} of cause {structure.labels[predictor.cause]!r}: "
        f"{names[last]!r} is {relation}. Their effects cannot be told apart; remove one of them from the link."
    )


@dataclass(frozen=True)
class Coordinates:
    """Each predictor's terms become `transform @ (terms − centre)`, so its coefficients are `transform.T @ θ`."""

    structure: Structure
    transforms: dict[str, np.ndarray]

    @classmethod
    def of(
        cls, structure: Structure, factors: Sequence[np.ndarray], known: Mapping[str, np.ndarray] | None = None
    ) -> "Coordinates":
        """Links are centred where a law can take up the constant, unless an earlier fit's centres are `known`."""
        absorbed = structure.absorbers() if known is None else known
        transforms, centres = {}, {}
        for predictor in structure.predictors:
            design = predictor.design
            factor = factors[structure.designs.index(design)]
            names = [term.name for term in design.terms]
            unit = factor[0, 0]
            if design.intercept or not predictor.slot.intercept:
                _refuse_collinear(structure, predictor, factor, names if design.intercept else [INTERCEPT, *names])
            if predictor.leaf in absorbed:
                centres[predictor.leaf], factor = factor[0, 1:] / unit, factor[1:, 1:]
            elif not design.intercept and names:
                factor = stack([factor[:, 1:]])
                _refuse_collinear(structure, predictor, factor, names)
            transforms[predictor.leaf] = np.linalg.inv(factor / unit).T if names else np.empty((0, 0))
        return cls(Structure(structure.causes, structure.survey, structure.formulas, known or centres), transforms)

    @property
    def to_coefficients(self) -> np.ndarray:
        """The matrix that turns standardised coordinates into coefficients."""
        matrix = np.zeros((self.structure.size, self.structure.size))
        for predictor in self.structure.predictors:
            matrix[predictor.span, predictor.span] = self.transforms[predictor.leaf].T
        return matrix

    def coefficients(self, theta: np.ndarray) -> np.ndarray:
        """Also right for a parameter at an infinite boundary, which is alone in its predictor."""
        finite = np.isfinite(theta)
        return np.where(finite, self.to_coefficients @ np.where(finite, theta, 0.0), theta)
