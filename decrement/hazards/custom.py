"""A user's law: whichever of force and cumulative force was written, the other is derived."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import combinations, permutations
from typing import Any

import numpy as np

from decrement.hazards.centring import Absorber
from decrement.hazards.curve import Curve, by_difference, from_origin
from decrement.hazards.parameters import Parameter
from decrement.numerics.graph import ONE, ZERO, Node, as_node, leaf, total, where
from decrement.numerics.marks import Marks
from decrement.numerics.program import program
from decrement.numerics.quadrature import Guide, integral
from decrement.numerics.tracing import Recorded
from decrement.support.arguments import increasing

# The same cuts for every time asked, close enough that the nodes find a hump as narrow as 1% of its age.
_LADDER = (*(2.1**power for power in range(16)), 1e6, 1e9, 1e13, 1e20, 1e40, 1e80, 1e160)


class CustomLaw:
    def __init__(self, law: Any, declared: Mapping[str, Parameter]) -> None:
        names, self._domains = list(declared), list(declared.values())

        def recorded(method: str) -> Recorded | None:
            if not hasattr(law, method):
                return None
            function: Callable[..., Any] = getattr(law, method)
            try:
                inspect.signature(function).bind(0.0, **dict.fromkeys(names))
            except TypeError:
                raise TypeError(f"Write {type(law).__name__}.{method}({', '.join(['self', 't', *names])}).") from None
            return Recorded(lambda t, *values: function(t, **dict(zip(names, values, strict=True))), 1 + len(names))

        self.force, self.cumulative = recorded("force"), recorded("cumulative")
        if self.force is None and self.cumulative is None:
            raise TypeError(f"{type(law).__name__} needs a method force(self, t, …) or cumulative(self, t, …).")
        self._kinks = tuple(increasing(f"{type(law).__name__}.kinks", law.kinks).tolist())

    def absorbers(self, of: str) -> Iterator[list[Absorber]]:
        """The ways in which the law takes up a constant "multiplier" or "acceleration", found by trial."""
        logs = [position for position, domain in enumerate(self._domains) if domain.scale == "log"]
        ways = [[Absorber(position) for position in some] for size in (1, 2, 3) for some in combinations(logs, size)]
        ways += [[Absorber(position, -1)] for position in range(len(self._domains))]
        ways += [[Absorber(level, sign, shape, sign)] for level, shape in permutations(logs, 2) for sign in (1, -1)]
        base, constant = -0.9 + 0.37 * np.sqrt(np.arange(len(self._domains)) + 0.5), 0.4
        times = np.geomspace(0.013, 170, 12)

        def force(link_values: np.ndarray, at: np.ndarray) -> np.ndarray:
            values = [
                domain.from_link(as_node(value)) for domain, value in zip(self._domains, link_values, strict=True)
            ]
            return program(self.curve(values, precise=False).force(leaf("time"))).table({"time": at}, len(at))[0]

        wanted = math.exp(constant) * force(base, times * math.exp(constant * (of == "acceleration")))
        for way in ways if np.isfinite(wanted).all() and wanted.any() else ():
            moved = base.copy()
            for each in way:
                moved[each.level] += constant * each.slope * math.exp(each.power * base[each.shape or 0])
            if np.allclose(force(moved, times), wanted, rtol=1e-11, atol=0):
                yield way

    def sketch(self, values: list[Node]) -> Curve:
        """A cheap curve for trying out starts: without a cumulative force, a few points stand in for its integral."""
        curve = self.curve(values, precise=False)
        if self.cumulative is not None:
            return curve
        nodes, weights = np.polynomial.legendre.leggauss(6)
        rule = [(u**3, 1.5 * u**2 * weight) for u, weight in zip((nodes + 1) / 2, weights, strict=True)]
        return replace(
            curve, increment=lambda start, span: span * total(w * curve.force(start + span * u) for u, w in rule)
        )

    def curve(self, values: list[Node], precise: bool) -> Curve:
        def force(time: Node) -> Node:
            if self.force is not None:
                return self.force(time, *values)
            assert self.cumulative is not None
            return self.cumulative.slope(time, *values)

        kinks = (Marks(self._kinks),) if self._kinks else ()
        if (written := self.cumulative) is not None:
            curve = by_difference(force, lambda time: written(time, *values), precise)
        else:

            def integrated(start: Node, span: Node) -> Node:
                # Over the unit interval, so that derivatives in the limits pass through the integrand.
                marks = [Marks(_LADDER), *(marks.after(start) for marks in kinks)]
                guide = Guide(smooth=start > 0, marks=[marks.divided(span) for marks in marks])
                return span * integral(lambda u: force(start + span * u), ONE, guide, variable="log share")

            curve = replace(
                from_origin(force, lambda time: ZERO, integrated),
                increment=lambda start, span: where(span > 0, integrated(start, span), ZERO),
            )
        if not precise:
            return replace(curve, kinks=kinks)

        def checked(start: Node, span: Node) -> Node:
            """NaN where H falls, which the caller then traces to this law."""
            value = curve.increment(start, span)
            return where((value < -1e-10) | (span * force(start + span) < -1e-10), math.nan, value)

        return replace(curve, increment=checked, kinks=kinks)
