"""The base of every law, built in or a user's own."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice, product
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from decrement.hazards.calibration import Calibration
from decrement.hazards.centring import Absorber
from decrement.hazards.curve import Curve, added
from decrement.hazards.custom import CustomLaw
from decrement.hazards.experience import Experience
from decrement.hazards.parameters import Given, Parameter, Slot
from decrement.numerics.graph import Node
from decrement.support.errors import DataError, listing, nearest, plain

REGISTERED: dict[str, type["Hazard"]] = {}
_MOST_STARTS = 36


def _frozen(value: Any) -> Any:
    """A copy that later changes to the user's list or array cannot reach."""
    if isinstance(value, Mapping):
        return {plain(key): _frozen(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | pd.Series | pd.Index) or (isinstance(value, np.ndarray) and value.ndim):
        return tuple(map(_frozen, value))
    return plain(value)


def _same(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, str) and value == default)


def _rebuild(law: type["Hazard"], arguments: dict[str, Any]) -> "Hazard":
    return law(**arguments)


class Hazard:
    """A force of decrement as a function of time.

    To add a law, declare its parameters with `Positive`, `Real` or `Probability`, and write either
    `force(self, t, …)` or `cumulative(self, t, …)` in `autograd.numpy`, one number a record. List in `kinks` any
    times at which the force jumps or bends. Each parameter then takes nothing, a number or a link.
    """

    kinks: Sequence[float] = ()

    _declared: ClassVar[dict[str, Parameter]] = {}
    # The parameter that sets how high the force is, which a start adjusts to match the exits seen.
    _level: ClassVar[str | None] = None
    # Whether the likelihood can have several maxima, so that several starts are worth following.
    _flexible: ClassVar[bool] = False
    # Whether some outcomes can be impossible whatever the estimates, and whether the force has jumps.
    _gaps: ClassVar[bool] = False
    _steps: ClassVar[bool] = False

    _arguments: dict[str, Any]
    _own: tuple[Slot, ...] = ()
    _parts: tuple["Hazard", ...] = ()

    def __init_subclass__(cls) -> None:
        own = {name: value for name, value in vars(cls).items() if isinstance(value, Parameter)}
        cls._declared = {**cls._declared, **own}
        if cls._curve is not Hazard._curve and (hasattr(cls, "force") or hasattr(cls, "cumulative")):
            raise TypeError(f"{cls.__name__} cannot replace the formula of a built-in law. Subclass dc.Hazard itself.")
        REGISTERED[f"{cls.__module__}.{cls.__qualname__}"] = cls

    def __new__(cls, *args: Any, **options: Any) -> Self:
        """Keep the arguments, which are all that printing, pickling and saving need."""
        self = super().__new__(cls)
        declared = inspect.signature(cls.__init__).parameters
        names = [name for name, parameter in declared.items() if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD]
        if len(args) >= len(names):
            raise TypeError(f"{cls.__name__} takes its parameters as keywords: {', '.join(cls._declared)}.")
        given = dict(zip(names[1:], args, strict=False)) | options
        defaults = {name: parameter.default for name, parameter in declared.items()}
        frozen = {name: _frozen(value) for name, value in given.items()}
        vars(self)["_arguments"] = {
            name: value for name, value in frozen.items() if not _same(value, defaults.get(name))
        }
        return self

    def __init__(self, **parameters: Given) -> None:
        self._own = self._declare(parameters, self._declared)

    def _declare(self, given: Mapping[str, Given], declared: Mapping[str, Parameter]) -> tuple[Slot, ...]:
        law = type(self).__name__
        for name in given.keys() - declared.keys():
            raise TypeError(f"{law} has no parameter {name!r}.{nearest(name, declared)} It has {listing(declared)}.")
        return tuple(Slot.of(name, domain, given.get(name), law) for name, domain in declared.items())

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self) or name in self._declared:
            raise AttributeError(f"A hazard cannot be changed. Make a new {type(self).__name__} instead.")
        super().__setattr__(name, value)

    def __add__(self, other: "Hazard") -> "Hazard":
        if not isinstance(other, Hazard):
            return NotImplemented
        return Sum([part for side in (self, other) for part in (side._parts if isinstance(side, Sum) else [side])])

    def __radd__(self, other: int) -> "Hazard":
        return self if other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._arguments == other._arguments

    def __hash__(self) -> int:
        return hash((type(self), tuple(slot.given for slot in self._own), self._parts))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._arguments)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={_brief(v)}' for name, v in self._arguments.items())})"

    @cached_property
    def _slots(self) -> tuple[Slot, ...]:
        """The parts' slots and then the hazard's own. Where names clash, a part's take its name as a prefix."""
        slots = [slot for part in self._parts for slot in part._slots] + list(self._own)
        if len({slot.name for slot in slots}) == len(slots):
            return tuple(slots)
        labels = [type(part).__name__.lower() for part in self._parts]
        labels = [f"{label}{n}" if labels.count(label) > 1 else label for n, label in enumerate(labels, 1)]
        pairs = zip(labels, self._parts, strict=True)
        return (*(replace(s, name=f"{label}.{s.name}") for label, part in pairs for s in part._slots), *self._own)

    def _tree(self) -> Iterator["Hazard"]:
        return (hazard for _, hazard in self._tree_with_offsets())

    def _tree_with_offsets(self, offset: int = 0) -> Iterator[tuple[int, "Hazard"]]:
        """This hazard and all within it, each with the position of its first slot."""
        yield offset, self
        for part in self._parts:
            yield from part._tree_with_offsets(offset)
            offset += len(part._slots)

    @property
    def _is_custom(self) -> bool:
        return type(self)._curve is Hazard._curve

    @cached_property
    def _custom(self) -> CustomLaw:
        return CustomLaw(self, self._declared)

    def _bind(self, values: Iterator[Node], precise: bool) -> Curve:
        """The curve for one value a slot, on the natural scale and in the order of `_slots`."""
        parts = [part._bind(values, precise) for part in self._parts]
        return self._curve(parts, [next(values) for _ in self._own], precise)

    def _curve(self, parts: list[Curve], values: list[Node], precise: bool) -> Curve:
        if len(values) != len(self._declared):
            raise TypeError(f"{type(self).__name__}.__init__ must call super().__init__(**parameters).")
        return self._custom.curve(values, precise)

    def _absorbers(self, of: str) -> list[Absorber] | None:
        """The intercepts that can take up a constant "multiplier" or "acceleration"; None if there are none."""
        if self._is_custom:
            return next(filter(None, (self._absorbed_by(*way) for way in self._custom.absorbers(of))), None)
        found, offset = [], 0
        for part in self._parts:
            if (own := part._absorbers(of)) is None:
                return None
            found += [absorber.moved(offset) for absorber in own]
            offset += len(part._slots)
        return found if self._parts else None

    def _absorbed_by(self, *absorbers: Absorber) -> list[Absorber] | None:
        return list(absorbers) if all(absorber.works(self._slots) for absorber in absorbers) else None

    def _seen_by_parts(self, experience: Experience) -> list[Experience]:
        return [experience for _ in self._parts]

    def _trials(self, experience: Experience) -> list[dict[str, float]]:
        """Departures from the declared starting values that are worth a try, on the link scale."""
        return [{}]

    def _own_starts(self, experience: Experience) -> list[list[float]]:
        declared = {slot.name: slot.domain.start_for(experience) for slot in self._own}
        free = [position for position, slot in enumerate(self._own) if slot.has_intercept]
        trials = [
            list((declared | {k: v for k, v in t.items() if k in declared}).values()) for t in self._trials(experience)
        ]
        if self._is_custom:
            starts = Calibration(self._own, self._custom.sketch, experience).search(trials[0], free)
        else:
            calibration = Calibration(self._own, lambda values: self._curve([], values, False), experience)
            levels = [position for position in free if self._own[position].name == self._level]
            starts = [calibration.matched(trial, level) for trial in trials for level in levels] or trials
        return list({tuple(start[position] for position in free): start for start in starts}.values())

    def _starts(self, experience: Experience) -> list[list[float]]:
        """Candidate starting values: one for each slot, on the link scale."""
        options = [part._starts(seen) for part, seen in zip(self._parts, self._seen_by_parts(experience), strict=True)]
        combined = islice(product(*options, self._own_starts(experience)), _MOST_STARTS)
        return [[value for start in starts for value in start] for starts in combined]

    @property
    def _unsettled(self) -> bool:
        """Whether the hazard still has to take something, such as knots, from the records."""
        return any(part._unsettled for part in self._parts)

    def _settle(self, experience: Experience) -> "Hazard":
        if not self._unsettled:
            return self
        parts = [part._settle(seen) for part, seen in zip(self._parts, self._seen_by_parts(experience), strict=True)]
        changed = {"hazard": parts[0]} if "hazard" in self._arguments else {"hazards": parts}
        return _rebuild(type(self), self._arguments | changed)


def _brief(value: Any) -> str:
    if isinstance(value, tuple):
        shown = [*map(_brief, value[:3]), "…", _brief(value[-1])] if len(value) > 8 else map(_brief, value)
        return f"[{', '.join(shown)}]"
    if isinstance(value, dict):
        return f"{{{len(value)} entries}}"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def require_hazard(value: Any, where: str) -> Hazard:
    if isinstance(value, Hazard):
        return value
    hint = f" Call it: {value.__name__}()." if isinstance(value, type) and issubclass(value, Hazard) else ""
    raise DataError(f"{where} is {value!r}; it must be a hazard, such as dc.Weibull().{hint}")


class Sum(Hazard):
    """Forces that add, written `a + b`."""

    def __init__(self, hazards: Sequence[Hazard]) -> None:
        self._parts = tuple(require_hazard(hazard, "A term of a sum") for hazard in hazards)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._parts))

    _flexible = True

    def _curve(self, parts: list[Curve], values: list[Node], precise: bool) -> Curve:
        return added(parts)

    def _seen_by_parts(self, experience: Experience) -> list[Experience]:
        return [experience.share(1 / len(self._parts)) for _ in self._parts]
