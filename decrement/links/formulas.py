"""Formulas frozen at a fit: knots, centres and levels are learnt once and reused for every later row."""

import copy
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.stateful_transforms import stateful_eval, stateful_transform

from decrement.links.covariates import Covariates, Levels, Survey, as_level, in_order
from decrement.links.language import ROW_BY_ROW, parse
from decrement.support.errors import DataError, listing


@stateful_transform
def _categories(data: Any, contrasts: Any = None, *, levels: Any = None, _state: Any = None) -> Any:
    """formulaic's C(), except that an unseen level is an error rather than a row of zeros."""
    series = pd.Series(data)
    codes, found = pd.factorize(series)
    present = [as_level(level) for level in found]
    if "levels" not in _state:
        own = list(series.cat.categories) if isinstance(series.dtype, pd.CategoricalDtype) else in_order(present)
        _state["levels"] = list(levels or [as_level(level) for level in own if level in present])
    known = _state["levels"]
    if unseen := [level for level in present if level not in known]:
        column = f"Column {series.name!r}" if series.name is not None else "An expression in C()"
        raise DataError(f"{column} has the level {listing(unseen)}, which the fit did not see. Use {listing(known)}.")
    positions = np.array([known.index(level) for level in present], dtype=int)[codes]
    return TRANSFORMS["C"](pd.Series(pd.Categorical.from_codes(positions, known)), contrasts, levels=known)


@stateful_transform
def _spline(data: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
    """formulaic's bs(), which here extends beyond its knots: that is a warning for any covariate, not an error."""
    return TRANSFORMS["bs"](data, *args, _state=_state, **{"extrapolation": "extend", **options})


def _context(data: pd.DataFrame) -> dict[str, Any]:
    # formulaic's own Q() fails inside another function.
    return {**ROW_BY_ROW, "C": _categories, "bs": _spline, "Q": lambda name: data[name]}


def frame(columns: Iterable[Hashable], covariates: Covariates, survey: Survey) -> pd.DataFrame:
    def column(name: Hashable) -> Any:
        kind = survey[name]
        return (
            pd.Categorical.from_codes(covariates[name], kind.levels) if isinstance(kind, Levels) else covariates[name]
        )

    return pd.DataFrame({name: column(name) for name in columns}, copy=False)


def _whole_numbers_as_integers(data: pd.DataFrame) -> pd.DataFrame:
    return data.astype({name: "int64" for name in data if data[name].dtype == float and (data[name] % 1 == 0).all()})


@dataclass(frozen=True)
class FrozenFormula:
    """`names` are the formula's columns, and `terms` the term that each belongs to."""

    text: str
    state: dict[str, Any]
    names: tuple[str, ...]
    terms: tuple[str, ...]

    @classmethod
    def learn(cls, text: str, whole: Covariates, example: Covariates, survey: Survey) -> "FrozenFormula":
        """`whole` has every row of the columns that need learning, and `example` a few rows of all of them."""
        parsed = parse(text)
        state: dict[str, Any] = {}
        data = frame(parsed.learning_columns, whole, survey)
        for expression in parsed.learning:
            # So that a level of C(region) reads 2, as it did in the user's column, and not 2.0.
            given = _whole_numbers_as_integers(data) if expression.startswith("C(") else data
            environment = LayeredMapping(dict(given.items()), _context(given), TRANSFORMS)
            with _explained(text):
                stateful_eval(expression, environment, None, state, formulaic.ModelSpec([]))
        spec = _materialise(text, state, example, survey).model_spec
        terms = [str(term) for term, positions in spec.term_indices.items() for _ in positions]
        return cls(text, state, tuple(spec.column_names), tuple(terms))

    def matrix(self, covariates: Covariates, survey: Survey) -> np.ndarray:
        """One line for each of `names`."""
        result = _materialise(self.text, self.state, covariates, survey)
        values = np.asarray(result, dtype=float).T
        # A formulaic that did not recognise the saved state would quietly learn new knots from these rows.
        relearnt = any(
            set(now) != set(self.state.get(call, ())) for call, now in result.model_spec.transform_state.items()
        )
        if relearnt or tuple(result.model_spec.column_names) != self.names:
            raise DataError(
                f"The formula {self.text!r} no longer gives the terms {listing(self.names)}. "
                "Fit again, or use the version of formulaic that made the fit."
            )
        if not np.isfinite(values).all():
            bad = [name for name, line in zip(self.names, values, strict=True) if not np.isfinite(line).all()]
            raise DataError(f"The term {listing(bad)} of {self.text!r} is not finite in some rows. Change the formula.")
        return values


@contextmanager
def _explained(text: str) -> Iterator[None]:
    """Turn formulaic's errors into ours."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (FormulaicError, TypeError, ValueError) as error:
        cause = error.__cause__ or error
        if isinstance(cause, DataError):
            raise cause from None
        raise DataError(f"The formula {text!r} cannot be evaluated on these columns: {cause}") from error


def _materialise(text: str, state: dict[str, Any], covariates: Covariates, survey: Survey) -> Any:
    parsed = parse(text)
    spec = formulaic.ModelSpec(parsed.formula, output="numpy", na_action="ignore", transform_state=copy.deepcopy(state))
    data = frame(parsed.columns, covariates, survey)
    with _explained(text):
        return spec.get_model_matrix(data, context=_context(data))
