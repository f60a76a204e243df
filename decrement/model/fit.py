"""A fitted model."""

import math
import os
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.special

from decrement.estimation.penalty import Penalty
from decrement.estimation.problem import Problem
from decrement.estimation.solve import Solution
from decrement.model.parameters import parameter_table
from decrement.model.summary import Summary, summarise
from decrement.prediction.basis import Basis
from decrement.prediction.intervals import critical_value
from decrement.prediction.lives import Lives
from decrement.records.cohort import CODE_OFFSET
from decrement.records.outcomes import Scheme
from decrement.support.errors import DataError
from decrement.support.version import __version__

if TYPE_CHECKING:
    from decrement.model.model import Model


@dataclass(frozen=True)
class Provenance:
    """How a fit was made, and sums over its records. `logliks` and `degrees` are by group of causes."""

    version: str
    scheme: Scheme
    penalty: Penalty
    robust: bool
    rows_given: int
    rows_used: int
    rows_dropped: int
    weight: float
    events: tuple[float, ...]
    censored: float
    unknown: float
    exposure: float
    latest: float
    mass_exits: int
    outcome_hash: str
    record_hash: str
    logliks: tuple[float, ...]
    degrees: tuple[float, ...]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, problem: Problem, solution: Solution, robust: bool) -> "Provenance":
        account = problem.account
        unknown, censored = account.weights[:CODE_OFFSET].tolist()
        return cls(
            version=__version__,
            scheme=problem.scheme,
            penalty=problem.penalty,
            robust=robust,
            rows_given=account.given,
            rows_used=int(account.rows.sum()),
            rows_dropped=len(account.dropped),
            weight=problem.weight,
            events=tuple(account.weights[CODE_OFFSET:].tolist()),
            censored=censored,
            unknown=unknown,
            exposure=account.exposure,
            latest=account.latest,
            mass_exits=account.mass_exits,
            outcome_hash=account.outcome_hash,
            record_hash=account.record_hash,
            logliks=tuple(solution.logliks),
            degrees=tuple(solution.degrees),
            notes=tuple(solution.notes),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `Model.fit` and `load` return. It holds no records, and each frame it gives is a fresh copy."""

    model: "Model"
    _basis: Basis
    _made: Provenance
    _dropped: pd.DataFrame

    @property
    def loglik(self) -> float:
        """The natural log of the likelihood with all its constants, and without any penalty."""
        return math.fsum(self._made.logliks)

    @property
    def degrees_of_freedom(self) -> float:
        """The number of coefficients; under a penalty, the effective number."""
        return math.fsum(self._made.degrees)

    @property
    def aic(self) -> float:
        return 2 * self.degrees_of_freedom - 2 * self.loglik

    @property
    def bic(self) -> float:
        """With n the number of records that count, or the sum of their frequency weights."""
        return math.log(self._made.weight) * self.degrees_of_freedom - 2 * self.loglik

    @property
    def events(self) -> pd.Series:
        """The weighted number of exits by each cause."""
        return pd.Series(self._made.events, index=pd.Index(self._basis.labels, name="cause"), name="events")

    @property
    def dropped(self) -> pd.DataFrame:
        """The rows that `on_invalid="drop"` left out: their index labels and a `reason`."""
        return self._dropped.copy()

    @property
    def boundary(self) -> list[tuple[Any, str]]:
        """The (cause, parameter) pairs whose maximum is on the edge of their range, such as a rate of 0."""
        return [
            self._basis.structure.keys[position][:2] for position in np.flatnonzero(np.isinf(self._basis.estimates))
        ]

    @property
    def notes(self) -> list[str]:
        """What the fit warned of about its maximum."""
        return list(self._made.notes)

    @property
    def provenance(self) -> dict[str, Any]:
        """The package version that made the fit, counts of its rows, and a hash of the records used."""
        names = ("version", "rows_given", "rows_used", "rows_dropped", "exposure", "record_hash")
        return {name: getattr(self._made, name) for name in names}

    def _require_own_records(self, record_hash: str) -> None:
        if record_hash != self._made.record_hash:
            raise DataError("These are not the records that were fitted. Pass the same frame that Model.fit had.")

    def _reported(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients for the covariates as given, and a factor of their covariance."""
        estimates, jacobian = self._basis.structure.reported(self._basis.estimates)
        return estimates, jacobian @ self._basis.root

    @property
    def coefficients(self) -> pd.DataFrame:
        """Estimates on the link scale with 95% Wald intervals. One on a boundary is ±inf, with an infinite error."""
        estimate, root = self._reported()
        edge = np.isinf(estimate)
        inside, se = np.where(edge, 0.0, estimate), np.where(edge, np.inf, np.linalg.norm(root, axis=1))
        z, margin = inside / se, critical_value(0.95) * se
        columns = {"estimate": estimate, "se": se, "z": z, "p": 2 * scipy.special.ndtr(-np.abs(z))}
        return pd.DataFrame(
            columns | {"lower": inside - margin, "upper": inside + margin}, index=self._basis.structure.index()
        )

    @property
    def covariance(self) -> pd.DataFrame:
        estimate, root = self._reported()
        edge = np.isinf(estimate)
        root = np.where(edge[:, None], 0.0, root)
        index = self._basis.structure.index()
        return pd.DataFrame(root @ root.T + np.diag(np.where(edge, np.inf, 0.0)), index=index, columns=index)

    def parameters(self, profiles: Any = None, level: float | None = None) -> pd.DataFrame:
        """Each parameter on its natural scale, for each profile: `profile`, `cause`, `parameter` and `estimate`."""
        lives = Lives._of(self._basis, profiles, 0, alive=False)
        return lives._parts.frame(partial(parameter_table, critical_value(level)))

    def predict(self, profiles: Any = None, elapsed: float | Hashable = 0) -> Lives:
        """Lives for the rows of a pandas or Dask frame, who have survived `elapsed`, a number or a column."""
        return Lives._of(self._basis, profiles, elapsed)

    def summary(self) -> Summary:
        """The fit as text, which Jupyter shows as a table."""
        return summarise(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as readable JSON, whole or not at all. `load` reads it back."""
        from decrement.model.saving import save

        save(self, path)

    def __repr__(self) -> str:
        return (
            f"<Fit of {len(self._basis.labels)}{' causes' if len(self._basis.labels) > 1 else ' cause'} "
            f"to {self._made.rows_used:,} records: "
            f"{self._basis.structure.size} coefficients, log-likelihood {self.loglik:,.3f}>"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def require_fit(fit: Any, name: str = "fit") -> Fit:
    if not isinstance(fit, Fit):
        raise DataError(f"{name} is a {type(fit).__name__}; it must be what Model.fit returns.")
    return fit
