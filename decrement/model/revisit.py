"""A fit brought back to records: the log-likelihood of new ones, and profile intervals on its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from decrement.estimation.blocks import Blocks
from decrement.estimation.coordinates import Coordinates
from decrement.estimation.likelihood import Likelihood
from decrement.estimation.problem import Problem, checked_partitions
from decrement.estimation.profile import profile_limits
from decrement.model.fit import Fit, require_fit
from decrement.prediction.basis import Basis
from decrement.prediction.intervals import critical_value
from decrement.records.cohort import Checked, Cohort
from decrement.support.errors import ConvergenceError, DataError, DataWarning, listing, nearest, warn


def _held_out(basis: Basis, checked: Checked) -> tuple[float, int]:
    structure = basis.structure
    cohort = Cohort.of(structure.survey, None, checked)
    as_they_are = Coordinates(structure, {p.leaf: np.eye(len(p.design.terms)) for p in structure.predictors})
    values = Likelihood(structure, True, structure.at_boundary(basis.estimates)).values(
        basis.estimates, Blocks(as_they_are, False, cohort)
    )
    return float(values @ cohort.weight), len(checked.dropped)


def log_likelihood(fit: Fit, data: Any, **arguments: Any) -> float:
    """The log-likelihood of other records at the fit's estimates, to judge a model on records that it has not seen.

    The columns are those the fit used, unless `arguments` of `Model.fit` name others. Weights count as they stand.
    """
    basis, scheme = require_fit(fit)._basis, replace(replace(fit._made.scheme, cluster=None), **arguments)
    parts = checked_partitions(basis.structure.causes, data, scheme, basis.structure.survey).collect(
        partial(_held_out, basis)
    )
    value, dropped = map(sum, zip(*parts, strict=True))
    if dropped:
        warn(
            f'Left {dropped:,} invalid rows out of the log-likelihood. Pass on_invalid="raise" to see them.',
            DataWarning,
        )
    if np.isnan(value):
        raise ConvergenceError(
            "The fitted laws are not defined for some of these records. Check their times and covariates."
        )
    return value


def _positions(keys: list[tuple[Any, str, str]], terms: Any) -> list[int]:
    if terms is None:
        return list(range(len(keys)))
    wanted = terms if isinstance(terms, list | pd.Index) else [terms]
    for term in wanted:
        if not any(term in (key, key[2]) for key in keys):
            names = list(dict.fromkeys(key[2] for key in keys))
            raise DataError(
                f"The fit has no coefficient {term!r}.{nearest(term, names)} Its terms are {listing(names)}."
            )
    return [position for position, key in enumerate(keys) if any(term in (key, key[2]) for term in wanted)]


def profile_intervals(
    fit: Fit, data: Any, terms: str | tuple[Any, str, str] | Sequence[Any] | None = None, *, level: float = 0.95
) -> pd.DataFrame:
    """Profile-likelihood limits, `lower` and `upper`, which unlike Wald's follow a skewed likelihood.

    `data` is the records that were fitted. `terms` is a term's name, a (cause, parameter, term), or a list of them;
    by default, all. A limit that the likelihood never sets is infinite.
    """
    basis, made = require_fit(fit)._basis, fit._made
    if made.robust:
        raise DataError(
            "Profile intervals assume independent, equally informative records. "
            "With sandwich errors use fit.coefficients."
        )
    structure, z = basis.structure, critical_value(level)
    positions = _positions(structure.keys, terms)
    estimates, jacobian = structure.reported(basis.estimates)
    limits: dict[int, tuple[float, float]] = {}
    # An intercept that takes up a centred link is a plain coordinate only when nothing is centred.
    for centred in (True, False):
        chosen = [position for position in positions if (np.count_nonzero(jacobian[position]) == 1) == centred]
        if not chosen:
            continue
        problem = Problem(
            structure.causes, data, made.scheme, made.penalty, structure if centred else structure.uncentred()
        )
        fit._require_own_records(problem.account.record_hash)
        limits |= profile_limits(problem, basis.estimates if centred else estimates, chosen, float(z or 0))
    rows = [(estimates[position], *limits[position]) for position in positions]
    return pd.DataFrame(rows, structure.index()[positions], ["estimate", "lower", "upper"])
