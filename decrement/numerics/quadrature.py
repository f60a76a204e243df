"""The one integrator behind probabilities, durations, money and interval likelihoods.

It works in log time, starts from panels placed where the cumulative force grows, and splits a panel until two
checks pass: the Gauss and Kronrod rules agree, and the exits it finds equal the fall in survival across it.
Each row is refined on its own, and derivatives are integrated on the nodes of the value.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from decrement.numerics.derivatives import gradient
from decrement.numerics.graph import ZERO, Node, Reduction, apply, as_node, exp, leaf, log
from decrement.numerics.marks import Marks, Times, locate, unpack
from decrement.numerics.panels import FINITE, HEAD, LIMIT, OFFSETS, TAIL, WEIGHTS, Panels
from decrement.numerics.program import program, take
from decrement.numerics.roots import solve_increasing
from decrement.numerics.tails import examine_tails, extrapolate, probe_times

# The gap between the rules is the error of the cruder one; the finer, which is kept, is nearer 1e-12.
_RULES_AGREE = 1e-8
_EXITS_AGREE, _EXITS_NOISE = 2e-11, 1e-12
# A row that cannot be refined any further, and may be wrong by more than this, is NaN for the caller to explain.
_MOST_DOUBT = 1e-7
_SLIVER = 1e-8
_MOST_ROUNDS, _MOST_PANELS = 80, 1024
_NOBODY_LEFT = 250.0
_PANELS_AT_ONCE = 720


@dataclass(frozen=True, eq=False)
class Guide:
    """What the integrator knows of the survival behind its integrands.

    `cumulative` is the continuous part of H, and `density` its derivative times exp(−H). `smooth` holds where the
    integrand is regular at 0, and `growth` is the rate at which a weight such as a discount factor grows.
    """

    cumulative: Callable[[Node], Node] = lambda s: ZERO
    density: Callable[[Node], Node] = lambda s: ZERO
    smooth: Node = ZERO
    growth: float = 0.0
    marks: Sequence[Marks] = ()


def integral(
    integrand: Callable[[Node], Node], end: Node, guide: Guide, *, exits: bool = False, variable: str = "log time"
) -> Node:
    """∫ integrand(s) ds over (0, end], or infinity if that diverges. `exits` says that it is a density of exits.

    `end` and the marks count as data: no derivative passes through them. Nested integrals need distinct variables.
    """
    times, placing = unpack(guide.marks)
    s = exp(leaf(variable))
    body = _per_log_time(integrand(s), s)
    known = (guide.cumulative(s), _per_log_time(guide.density(s), s), guide.smooth)
    return apply(_Integral(variable, times, guide.growth), body, body, as_node(exits), end, *known, *placing)


def _per_log_time(density: Node, s: Node) -> Node:
    return exp(log(density) + log(s)) if density.op is np.exp else density * s


@dataclass(frozen=True)
class _Integral(Reduction):
    """Arguments: body, the undifferentiated body, `exits`; then end, cumulative, density, smooth and the marks."""

    variable: str
    times: Times
    growth: float
    own = 3

    def width(self, family: tuple[Node, ...]) -> int:
        return (len(family) + 4) * (4 + sum(map(len, self.times)))

    def evaluate(self, family: tuple[Node, ...], columns: Mapping[str, Any], count: int) -> np.ndarray:
        end = program(family[0].args[3]).table(columns, count)[0]
        result = np.tile(np.where(np.isnan(end), np.nan, 0.0), (len(family), 1))
        rows = np.flatnonzero(end > 0)
        if len(rows):
            result[:, rows] = _Work(self, family, take(columns, rows), end[rows]).integrate()
        return result


class _Work:
    """One batch of rows. The lines integrated are the plain bodies, then their derivatives, then the density."""

    def __init__(self, op: _Integral, family: tuple[Node, ...], columns: dict[str, Any], end: np.ndarray) -> None:
        self.op, self.columns, self.end = op, columns, end
        self.cumulative, density, self.smooth, *self.placing = family[0].args[4:]
        self.plain = list(dict.fromkeys(node.args[1] for node in family))
        line = {body: position for position, body in enumerate(self.plain)}
        derived = [node for node in family if node.args[0] is not node.args[1]]
        members = [next(node for node in family if node.args[1] is body) for body in self.plain] + derived
        self.bodies = [*self.plain, *(node.args[0] for node in derived), density]
        self.parent = np.array([*(line[node.args[1]] for node in members), len(members)])
        self.exits = np.array([*(node.args[2] is not ZERO for node in members), True])
        line |= {node: len(self.plain) + position for position, node in enumerate(derived)}
        self.wanted = [line[node] if node in line else line[node.args[1]] for node in family]
        self.far = np.full(len(end), LIMIT)
        self.diverges = np.zeros((len(self.plain), len(end)), dtype=bool)

    def at(self, nodes: Sequence[Node], rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        result = np.empty((len(nodes), *x.shape))
        run, size = program(*nodes), _PANELS_AT_ONCE * 21 * len(rows) // max(x.size, 1) or 1
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            for line, values in zip(
                result, run({**take(self.columns, rows[part]), self.op.variable: x[..., part]}), strict=True
            ):
                line[..., part] = values
        return result

    def integrate(self) -> np.ndarray:
        count, plain = len(self.end), len(self.plain)
        totals, doubt = np.zeros((len(self.bodies), count)), np.zeros((plain, count))
        panels = self._first_panels()
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            panels, beyond = panels.within(self.far)
            if len(beyond):
                rest, error = extrapolate(self.at(self.bodies, beyond.row, probe_times(beyond)), self.parent)
                totals += _by_row(rest, beyond.row, count)
                doubt += _by_row(error[:plain], beyond.row, count)
            panels = panels[np.argsort(panels.kind, kind="stable")]
            ends = panels.ends(self.far)
            before, after = self.at([self.cumulative], panels.row, ends)[0]
            before[panels.kind == HEAD] = 0.0
            values, gaps = self._apply_rules(panels, before)
            fall = np.where(before < np.inf, np.exp(-before) * -np.expm1(before - after), 0.0)
            watched = [*range(plain), -1]
            scale = np.abs(totals[watched] + _by_row(np.nan_to_num(values[watched]), panels.row, count))[:, panels.row]
            agreed = (gaps <= _RULES_AGREE * scale[:-1] + 1e-300) | self.diverges[:, panels.row]
            good = agreed.all(axis=0) & ~(np.abs(values[-1] - fall) > _EXITS_AGREE * scale[-1] + _EXITS_NOISE)
            sliver = ~good & (panels.kind == FINITE) & (panels.width < _SLIVER)
            if sliver.any():
                # Too narrow to resolve, as at the very end of a closed table: share out the known fall in survival.
                known = np.where(sliver & (values[-1] > 0), fall / values[-1], 1.0)
                values[self.exits] *= known
            crowded = np.bincount(panels.row[~good], minlength=count)[panels.row] > (_MOST_PANELS if rounds_left else 0)
            hopeless = ~good & ~sliver & (crowded | np.isnan(before) | np.isnan(totals[0, panels.row]))
            if hopeless.any():
                lost = np.nan_to_num(np.abs(values[-1] - fall) / scale[-1]) * scale[:-1]
                doubt += _by_row((gaps + lost)[:, hopeless], panels.row[hopeless], count)
            done = good | sliver | hopeless
            totals += _by_row(values[:, done], panels.row[done], count)
            if done.all():
                break
            panels = panels[~done].split()
        totals[:-1][(doubt > _MOST_DOUBT * np.abs(totals[:plain]))[self.parent[:-1]]] = np.nan
        totals[:-1][self.diverges[self.parent[:-1]]] = 0.0
        totals[:plain][self.diverges] = np.inf
        return totals[self.wanted]

    def _apply_rules(self, panels: Panels, before: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every line's integral over each panel, and the gap between the two rules for the plain ones."""
        run, plain = program(*self.bodies), len(self.plain)
        values, gaps = np.empty((len(self.bodies), len(panels))), np.empty((plain, len(panels)))
        bounds = np.searchsorted(panels.kind, [FINITE, HEAD, TAIL, TAIL + 1])
        for kind in (FINITE, HEAD, TAIL):
            for start in range(bounds[kind], bounds[kind + 1], _PANELS_AT_ONCE):
                part = slice(start, min(start + _PANELS_AT_ONCE, bounds[kind + 1]))
                x = OFFSETS[kind] * panels.width[part]
                x += panels.edge[part]
                lines = run({**take(self.columns, panels.row[part]), self.op.variable: x})
                lines = [line if np.shape(line) == x.shape else np.broadcast_to(line, x.shape) for line in lines]
                self._weigh(lines, kind, values[:, part], gaps[:, part])
                if not np.isfinite(values[:, part]).all():
                    # Where nobody is left, or the value is 0, a NaN is only 0 × ∞ from overflow.
                    gone = before[part] > _NOBODY_LEFT
                    void = [(lines[p] == 0) | (gone & np.isnan(lines[p])) for p in self.parent]
                    lines = [np.where(mask, 0.0, line) for mask, line in zip(void, lines, strict=True)]
                    self._weigh(lines, kind, values[:, part], gaps[:, part])
        return values * panels.width, np.abs(gaps) * panels.width

    @staticmethod
    def _weigh(lines: list[np.ndarray], kind: int, values: np.ndarray, gaps: np.ndarray) -> None:
        for position, line in enumerate(lines):
            values[position] = _dot(WEIGHTS[kind, 0], line)
            if position < len(gaps):
                gaps[position] = _dot(WEIGHTS[kind, 1], line)

    def _first_panels(self) -> Panels:
        count = len(self.end)
        everyone, top = np.arange(count), np.log(self.end)
        centre, spread = self._centre(top)
        smooth = program(self.smooth).table(self.columns, count)[0] > 0
        placed = centre + spread * np.array([np.where(smooth, -0.5, -2.0), np.full(count, 1.0), np.full(count, 2.5)])
        cuts = np.concatenate([placed, np.log(locate(self.op.times, self.placing, self.columns, self.end))])
        cuts[~(cuts < top - 1e-14)] = np.inf
        cuts = np.sort(np.concatenate([cuts, top[None]]), axis=0)
        widths = np.diff(cuts, axis=0)
        level, row = np.nonzero((widths > 0) & (widths < np.inf))
        endless = np.flatnonzero(top == np.inf)
        last = np.where(np.isfinite(cuts), cuts, -np.inf).max(axis=0)[endless]
        if len(endless):
            logs = [log(body) for body in self.plain]
            found = examine_tails(lambda x: self.at(logs, endless, x), last, self.op.growth)
            self.far[endless], self.diverges[:, endless] = found
        return Panels.join(
            Panels.of(row, FINITE, cuts[level, row], widths[level, row]),
            Panels.of(everyone, HEAD, cuts[0], self._head_width(cuts[0], smooth)),
            Panels.of(endless, TAIL, last, spread[endless] / 2),
        )

    def _centre(self, top: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log time by which most of the action has begun, and the distance in log time over which H grows by e.

        A short, quiet range needs no such point, and has NaN.
        """
        name, count = self.op.variable, len(top)
        decay = self.cumulative + abs(self.op.growth) * exp(leaf(name))
        high = np.minimum(top, LIMIT)
        final = self.at([decay], np.arange(count), high)[0]
        centre, spread = np.where(top == np.inf, 0.0, np.nan), np.ones(count)
        rows = np.flatnonzero(~(final <= np.where(top == np.inf, 0.0, 2.0)))
        if len(rows):
            target = np.log(np.fmin(final[rows] / 2, 1.0))
            nodes = [log(decay), *gradient(log(decay), (name,))]
            slopes = np.ones(len(rows))

            def curve(some: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                value, slopes[some] = self.at(nodes, rows[some], x)
                return value - target[some], slopes[some]

            start = np.where(top[rows] < np.inf, top[rows], 2.0)
            centre[rows] = solve_increasing(curve, start, np.full(len(rows), -LIMIT), high[rows], 0.3)
            spread[rows] = 1 / np.clip(np.nan_to_num(slopes, nan=1.0), 0.2, 1e7)
        return np.clip(centre, -LIMIT + 20, LIMIT - 60), spread

    def _head_width(self, edge: np.ndarray, smooth: np.ndarray) -> np.ndarray:
        """Time itself where the integrand is regular at 0; else a power of it that flattens the steepest line."""
        width = np.ones(len(edge))
        rows = np.flatnonzero(~smooth)
        if len(rows):
            logs = self.at([log(body) for body in self.plain], rows, edge[rows] - np.array([[10.0], [20.0]]))
            power = np.nan_to_num((logs[:, 0] - logs[:, 1]) / 10, nan=np.inf, posinf=np.inf).min(axis=0)
            width[rows] = 4 / np.clip(power, 0.01, 2.0)
        return width


def _dot(weights: np.ndarray, line: np.ndarray) -> np.ndarray:
    """Unlike BLAS, einsum adds each column in one order, so no row depends on the rows beside it."""
    if line.shape[1] == 1 or not line.flags.c_contiguous:
        return np.cumsum(weights[:, None] * line, axis=0)[-1]
    return np.einsum("j,jm->m", weights, line)


def _by_row(values: np.ndarray, row: np.ndarray, count: int) -> np.ndarray:
    return np.array([np.bincount(row, line, count) for line in values], dtype=float)
