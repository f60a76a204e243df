"""One run of a lifelines fitter, taken to a verified maximum."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import autograd
import numpy as np
import pandas as pd
import scipy.linalg
import scipy.optimize

from decrement.crosschecking.forms import Form
from decrement.support.errors import ConvergenceError

_ROUNDS = 5
# The distance to the maximum, in standard errors, within which a search has arrived.
_ARRIVED = 1e-3

Meat = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Refit:
    """Estimates and errors are those of the fit's own coefficients."""

    fitter: str
    loglik: float
    estimates: np.ndarray
    errors: np.ndarray


def _conditioner(terms: np.ndarray) -> np.ndarray:
    """A change of basis to uncorrelated terms of unit spread, which lifelines' own scaling then leaves alone."""
    size = np.abs(terms).max(axis=0)
    basis = np.linalg.inv(np.linalg.qr(terms / size, mode="r")) / size[:, None] * len(terms) ** 0.5
    columns = terms @ basis
    spread = columns.std(axis=0, ddof=1)
    return basis / np.where(spread > 1e-8, spread, columns[0])


class _Search:
    """lifelines' BFGS, in coordinates scaled by the curvature at the start.

    lifelines' default tolerances stop visibly short, and it takes reaching machine precision for a failure.
    """

    def __init__(self, fitter: Any) -> None:
        self.fitter = fitter

    def __call__(self, fun: Any, x0: np.ndarray, args: tuple[Any, ...], jac: Any, **_: Any) -> Any:
        curvature = np.nan_to_num(autograd.hessian(self.fitter._neg_likelihood)(x0, *args), posinf=0, neginf=0)
        scale = np.sqrt(np.abs(np.diag(curvature)))
        scale[scale == 0] = 1.0
        sizes, axes = np.linalg.eigh(curvature / scale / scale[:, None])
        steps = axes / np.sqrt(np.maximum(np.abs(sizes), 1e-10)) / scale[:, None]

        def scaled(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = fun(x0 + steps @ z, *args), jac(x0 + steps @ z, *args)
            return (value, slope @ steps) if np.isfinite([value, *slope]).all() else (1e10, np.zeros(len(z)))

        options = {"gtol": 1e-6 / np.sqrt(args[2].sum()), "maxiter": 100 + 5 * len(x0)}
        found = scipy.optimize.minimize(scaled, np.zeros(len(x0)), jac=True, method="BFGS", options=options)
        self.point, self.args = x0 + steps @ found.x, args
        self.slope = jac(self.point, *args) * args[2].sum()
        return scipy.optimize.OptimizeResult(x=self.point, fun=fun(self.point, *args), success=True)

    def scores(self) -> np.ndarray:
        """Each record's gradient, which is the derivative of the total's gradient in that record's weight."""
        times, events, weights, *rest = self.args

        def total(point: Any, weights: Any) -> Any:
            return -self.fitter._neg_likelihood(point, times, events, weights, *rest) * weights.sum()

        return autograd.jacobian(autograd.grad(total), 1)(self.point, weights).T


def _run(form: Form, frame: pd.DataFrame, columns: dict[str, list[str]], start: np.ndarray | None) -> _Search:
    fitter = form.make()
    search = fitter._scipy_fit_method = _Search(fitter)
    fitter.fit_intercept = fitter._FAST_MEDIAN_PREDICT = False
    options = {"event_col": "event", "entry_col": "entry", "weights_col": "weight", "initial_point": start}
    if "AFT" in form.name:
        options["formula"], options["ancillary"] = (" + ".join(["0", *names]) for names in columns.values())
    else:
        options["regressors"] = columns  # type: ignore[assignment]
    if start is not None:
        # lifelines works out a start even when given one, and that can fail.
        fitter._create_initial_point = lambda *_: {name: np.zeros(len(names)) for name, names in columns.items()}
    if "upper" in frame:
        fitter.fit_interval_censoring(frame, "time", "upper", **options)
    else:
        fitter.fit(frame, "time", **options)
    return search


def refit(form: Form, outcomes: pd.DataFrame, start: np.ndarray | None, meat: Meat | None) -> Refit:
    """From `start`, or else lifelines' own. `meat` turns the records' scores into the middle of a sandwich."""
    # lifelines labels its covariance rightly only when the parameters come in sorted order.
    bases = {name: _conditioner(form.designs[name]) for name in sorted(form.designs)}
    columns = {name: [f"{name}x{n}" for n in range(len(basis))] for name, basis in bases.items()}
    terms = (pd.DataFrame(form.designs[name] @ bases[name], columns=columns[name]) for name in bases)
    frame, basis = pd.concat([outcomes, *terms], axis=1), scipy.linalg.block_diag(*bases.values())
    point = None if start is None else np.linalg.solve(basis, start)
    # What lifelines warns of on the way is judged here instead, by the test for a maximum.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            search = _run(form, frame, columns, point)
            point, covariance = search.fitter.params_.to_numpy(), search.fitter.variance_matrix_.to_numpy()
            curved = np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance).min() > 0
            if curved and search.slope @ covariance @ search.slope < _ARRIVED**2:
                break
        else:
            raise ConvergenceError("its search ended at no maximum")
        if meat is not None:
            covariance = covariance @ meat(search.scores()) @ covariance
    ends = np.cumsum([len(names) for names in columns.values()])

    def ours(theirs: Any) -> Any:
        return form.ours({name: theirs[end - len(bases[name]) : end] for name, end in zip(bases, ends, strict=True)})

    slopes = autograd.jacobian(ours)(basis @ point) @ basis
    errors = np.sqrt(np.einsum("ij,jk,ik->i", slopes, covariance, slopes))
    return Refit(form.name, float(search.fitter.log_likelihood_), ours(basis @ point), errors)
