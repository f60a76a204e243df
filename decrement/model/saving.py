"""A fit as a JSON file. docs/saving.md describes the format; every released version must keep opening."""

import hashlib
import json
import os
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decrement.estimation.penalty import Penalty
from decrement.hazards.structure import Structure, leaf_name, natural_values
from decrement.links.covariates import Levels, Range
from decrement.links.formulas import FrozenFormula
from decrement.model.codec import decode, encode
from decrement.model.fit import Fit, Provenance
from decrement.model.model import Model
from decrement.numerics.graph import ZERO, leaf
from decrement.numerics.program import program
from decrement.prediction.basis import Basis
from decrement.records.outcomes import Scheme
from decrement.support.errors import DataError
from decrement.support.files import replacing

FORMAT, FORMAT_VERSION = "decrement model", 1
_LARGEST_FILE = 512 << 20
_INNERMOST_LIST = re.compile(r'"(?:[^"\\]|\\.)*"|\[\s+([^\[\]{}"]*?)\s+\]')


def _record(value: Any) -> dict[str, Any]:
    nested = (Scheme, Penalty)
    items = ((field.name, getattr(value, field.name)) for field in fields(value))
    return {name: _record(item) if isinstance(item, nested) else encode(item) for name, item in items}


def _fields(record: dict[str, Any]) -> dict[str, Any]:
    return {name: decode(value) for name, value in record.items()}


def _law_checks(basis: Basis, latest: float) -> list[list[float]]:
    """H of each user's law at a few times, by which a changed formula is noticed. Only a law's name is saved."""
    structure, checks = basis.structure, []
    intercepts = {
        p.leaf: basis.estimates[p.span.start] if p.design.intercept and not p.design.varies else None
        for p in structure.predictors
    }
    for cause, hazard in enumerate(structure.causes.values()):
        names = (leaf_name(cause, position) for position in range(len(hazard._slots)))
        # Small values keep most formulas finite, and do not depend on a law's starting values, which may change.
        inputs = {
            name: np.float64(-1.0 / (2 + n)) if intercepts.get(name) is None else intercepts[name]
            for n, name in enumerate(names)
        }
        values = natural_values(cause, hazard)
        for offset, part in (pair for pair in hazard._tree_with_offsets() if pair[1]._is_custom):
            cumulative = part._bind(iter(values[offset:]), False).increment(ZERO, leaf("time"))
            times = np.array([0.3, 2.0, 0.2 * latest, latest])
            checks.append(program(cumulative).table({**inputs, "time": times}, len(times))[0].tolist())
    return checks


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    basis, structure = fit._basis, fit._basis.structure
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "unit": basis.unit,
        "causes": [{"label": encode(label), "hazard": encode(hazard)} for label, hazard in structure.causes.items()],
        "covariates": [{"column": encode(name), **_record(kind)} for name, kind in structure.survey.items()],
        "formulas": [_record(formula) for formula in structure.formulas.values()],
        "centres": {name: centre.tolist() for name, centre in structure.centres.items()},
        "coefficients": [
            {"cause": encode(cause), "parameter": parameter, "term": term, "estimate": encode(estimate)}
            for (cause, parameter, term), estimate in zip(structure.keys, basis.estimates, strict=True)
        ],
        "covariance_factor": basis.root.tolist(),
        "law_checks": encode(_law_checks(basis, fit._made.latest)),
        "provenance": _record(fit._made),
    }
    text = json.dumps(content | {"checksum": _checksum(content)}, indent=2, ensure_ascii=False, allow_nan=False)
    text = _INNERMOST_LIST.sub(lambda found: found[0] if found[1] is None else f"[{' '.join(found[1].split())}]", text)
    try:
        with replacing(path) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise DataError(
            f"Cannot write {os.fspath(path)!r}: {error.strerror}. Check the folder and its permissions."
        ) from error


def _rebuild(content: dict[str, Any]) -> Fit:
    model = Model({decode(cause["label"]): decode(cause["hazard"]) for cause in content["causes"]}, content["unit"])
    survey = {
        decode(entry["column"]): Levels(decode(entry["levels"]))
        if "levels" in entry
        else Range(entry["low"], entry["high"])
        for entry in content["covariates"]
    }
    formulas = {
        entry["text"]: FrozenFormula(
            entry["text"], decode(entry["state"], list), tuple(entry["names"]), tuple(entry["terms"])
        )
        for entry in content["formulas"]
    }
    structure = Structure(model.causes, survey, formulas, content["centres"])
    coefficients = content["coefficients"]
    if structure.keys != [(decode(entry["cause"]), entry["parameter"], entry["term"]) for entry in coefficients]:
        raise ValueError("its coefficients are not those of its laws and links")
    estimates = np.array([decode(entry["estimate"]) for entry in coefficients], dtype=float)
    root = np.array(content["covariance_factor"], dtype=float).reshape(len(estimates), np.isfinite(estimates).sum())
    made = content["provenance"]
    scheme, penalty = Scheme(**_fields(made.pop("scheme"))), Penalty(**_fields(made.pop("penalty")))
    provenance = Provenance(scheme=scheme, penalty=penalty, **_fields(made))
    basis = Basis(structure, model.unit, estimates, root)
    if not np.allclose(
        _law_checks(basis, provenance.latest), decode(content["law_checks"]), rtol=1e-6, atol=0, equal_nan=True
    ):
        raise DataError(
            "a law of your own no longer gives the values it gave at the fit. Restore its formula, or fit again."
        )
    return Fit(model, basis, provenance, pd.DataFrame({"reason": pd.Series(dtype=object)}))


def load(path: str | os.PathLike[str]) -> Fit:
    """The fit that `Fit.save` wrote. No code in the file is run; a law of your own must have been imported."""
    name = f"Cannot load {os.fspath(path)!r}:"
    damaged = "Restore the file from a copy, or fit again."
    try:
        with Path(path).open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1) if os.fstat(file.fileno()).st_size <= _LARGEST_FILE else None
        if raw is None:
            raise DataError(f"it is over {_LARGEST_FILE >> 20} MB, which no saved model is.")
        content = json.loads(raw)
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise DataError("it is not a saved model. Give a file written by fit.save(path).")
        if (version := content["format_version"]) != FORMAT_VERSION:
            newer = isinstance(version, int) and version > FORMAT_VERSION
            raise DataError(
                f"it has format version {version!r}, and this release reads version {FORMAT_VERSION}. "
                + ("It is from a newer release: upgrade decrement." if newer else damaged)
            )
        if content.pop("checksum") != _checksum(content):
            raise ValueError("its checksum does not match, so it has been altered")
        return _rebuild(content)
    except OSError as error:
        raise DataError(f"{name} {error.strerror}. Check the path.") from error
    except DataError as error:
        raise DataError(f"{name} {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise DataError(f"{name} the file is damaged ({detail}). {damaged}") from error
