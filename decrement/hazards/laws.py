"""The classical laws, whose force and cumulative force have closed forms."""

import math
from typing import Any

from decrement.hazards.base import Hazard
from decrement.hazards.centring import Absorber
from decrement.hazards.curve import Curve, added, by_difference, from_origin
from decrement.hazards.experience import Experience
from decrement.hazards.parameters import Given, Positive, Real
from decrement.numerics.graph import ZERO, Node, exp, expm1, log, log1p, where
from decrement.numerics.special import exponential_moment, log_normal_cdf, normal_force, softplus
from decrement.support.errors import DataError


def crude_rate(experience: Experience) -> float:
    return experience.rate


def _constant(rate: Node) -> Curve:
    return Curve(lambda time: rate, lambda start, span: rate * span)


def _gompertz(rate: Node, growth: Node) -> Curve:
    def force(time: Node) -> Node:
        return exp(log(rate) + growth * time)

    if rate is ZERO:
        return Curve()
    return Curve(force, lambda start, span: force(start) * (span * exponential_moment(growth * span)))


class Constant(Hazard):
    """μ = rate."""

    rate = Positive(crude_rate)

    def __init__(self, rate: Given = None) -> None:
        super().__init__(rate=rate)

    def _curve(self, parts: list[Curve], values: list[Node], precise: bool) -> Curve:
        return _constant(*values)

    def _absorbers(self, of: str) -> list[Absorber] | None:
        return self._absorbed_by(Absorber(0))


class _PowerOfTime(Hazard):
    """A law in z = rate·t^shape, or (t/scale)^shape. With covariates on the shape these are different models."""

    shape = Positive(1.0, zero=False)
    rate = Positive(crude_rate)
    scale = Positive(lambda experience: experience.time, zero=False)

    def __init__(self, *, shape: Given = None, rate: Given = None, scale: Given = None) -> None:
        if rate is not None and scale is not None:
            raise DataError(f"{type(self).__name__} takes rate or scale, not both: they are two forms of one law.")
        given = {"shape": shape} | ({"rate": rate} if scale is None else {"scale": scale})
        self._own = self._declare(given, {name: self._declared[name] for name in given})
        vars(self)["_level"] = self._own[1].name

    def _trials(self, experience: Experience) -> list[dict[str, float]]:
        given = self._own[0].given
        shapes = [given] if isinstance(given, float) else [1.0, 0.5, max(1.3 / experience.log_spread, 2.0)]
        return [{"shape": math.log(shape), "rate": -shape * math.log(experience.time)} for shape in shapes]

    def _curve(self, parts: list[Curve], values: list[Node], precise: bool) -> Curve:
        shape, level = values
        if level is ZERO:
            return Curve()

        def log_z(time: Node) -> Node:
            return log(level) + shape * log(time) if self._level == "rate" else shape * (log(time) - log(level))

        def log_rise(start: Node, span: Node) -> Node:
            """log(z(start + span) − z(start))."""
            return log_z(start + span) + log(-expm1(-shape * log1p(span / start)))

        return self._from_logs(log_z, lambda time: log(shape) + log_z(time) - log(time), log_rise)

    def _absorbers(self, of: str) -> list[Absorber] | None:
        if of == "acceleration":
            return self._absorbed_by(Absorber(1, shape=0, power=1) if self._level == "rate" else Absorber(1, -1))
        return None

    def _from_logs(self, log_z: Any, log_slope: Any, log_rise: Any) -> Curve:
        raise NotImplementedError


class Weibull(_PowerOfTime):
    """H = rate·t^shape, or (t/scale)^shape. `scale="1"` asks for the second form without covariates."""

    def _absorbers(self, of: str) -> list[Absorber] | None:
        if of == "multiplier":
            return self._absorbed_by(Absorber(1) if self._level == "rate" else Absorber(1, -1, shape=0, power=-1))
        return super()._absorbers(of)

    def _from_logs(self, log_z: Any, log_slope: Any, log_rise: Any) -> Curve:
        return from_origin(
            lambda time: exp(log_slope(time)),
            lambda time: exp(log_z(time)),
            lambda start, span: exp(log_rise(start, span)),
        )


class LogLogistic(_PowerOfTime):
    """H = log(1 + rate·t^shape), or log(1 + (t/scale)^shape). `scale="1"` asks for the second form."""

    def _from_logs(self, log_z: Any, log_slope: Any, log_rise: Any) -> Curve:
        return from_origin(
            lambda time: exp(log_slope(time) - softplus(log_z(time))),
            lambda time: softplus(log_z(time)),
            lambda start, span: softplus(log_rise(start, span) - softplus(log_z(start))),
        )


def _growth_trials(experience: Experience, multiples: list[float]) -> list[dict[str, float]]:
    growths = [multiple / experience.spread for multiple in multiples]
    return [{"growth": growth, "rate": math.log(experience.rate) - growth * experience.time} for growth in growths]


class Gompertz(Hazard):
    """μ = rate·exp(growth·t). Growth may be zero, or negative, when some never leave."""

    rate = Positive(crude_rate)
    growth = Real()
    _level = "rate"

    def _trials(self, experience: Experience) -> list[dict[str, float]]:
        return _growth_trials(experience, [0.0, 1.0, -1.0])

    def _curve(self, parts: list[Curve], values: list[Node], precise: bool) -> Curve:
        return _gompertz(*values)

    def _absorbers(self, of: str) -> list[Absorber] | None:
        return self._absorbed_by(Absorber(0)) if of == "multiplier" else None


class Makeham(Hazard):
    """μ = constant + rate·exp(growth·t)."""

    constant = Positive(lambda experience: experience.rate / 4)
    rate = Positive(crude_rate)
    growth = Real()
    _level = "rate"
    _flexible = True

    def _trials(self, experience: Experience) -> list[dict[str, float]]:
        mild = _growth_trials(experience, [1.0, -1.0])
        steep = _growth_trials(experience, [4.0, -4.0, 15.0, -15.0])
        return mild + [trial | {"constant": math.log(0.8 * experience.rate)} for trial in steep]

    def _curve(self, parts: list[Curve], values: list[Node], precise: bool) -> Curve:
        return added([_constant(values[0]), _gompertz(*values[1:])])

    def _absorbers(self, of: str) -> list[Absorber] | None:
        return self._absorbed_by(Absorber(0), Absorber(1)) if of == "multiplier" else None


class LinearExponential(Hazard):
    """μ = rate + slope·t. Neither may be negative, so neither can the force be."""

    rate = Positive(lambda experience: experience.rate / 2)
    slope = Positive(lambda experience: experience.rate / experience.time / 2)

    def _curve(self, parts: list[Curve], values: list[Node], precise: bool) -> Curve:
        rate, slope = values
        return Curve(
            lambda time: rate + slope * time,
            lambda start, span: (rate + slope * (start + span / 2)) * span,
            first=ZERO,
        )

    def _absorbers(self, of: str) -> list[Absorber] | None:
        return self._absorbed_by(Absorber(0), Absorber(1, 1 if of == "multiplier" else 2))


class LogNormal(Hazard):
    """log T is normal with mean `mu` and standard deviation `sigma`."""

    mu = Real(lambda experience: math.log(experience.time))
    sigma = Positive(1.0, zero=False)
    _level = "mu"

    def _trials(self, experience: Experience) -> list[dict[str, float]]:
        return [{"sigma": math.log(multiple * experience.log_spread)} for multiple in (1.0, 2.5)]

    def _curve(self, parts: list[Curve], values: list[Node], precise: bool) -> Curve:
        mu, sigma = values

        def standard(time: Node) -> Node:
            return (log(time) - mu) / sigma

        def force(time: Node) -> Node:
            return where(time > 0, normal_force(standard(time)) / sigma / time, ZERO)

        return by_difference(force, lambda time: -log_normal_cdf(-standard(time)), precise)

    def _absorbers(self, of: str) -> list[Absorber] | None:
        return self._absorbed_by(Absorber(0, -1)) if of == "acceleration" else None
