"""Stretches of log time, and the Gauss–Kronrod rule on each."""

from dataclasses import dataclass

import numpy as np

# The 21-point Kronrod extension of the 10-point Gauss rule on [−1, 1]: nodes from the centre out, and their weights.
_NODES = [0.0, 0.14887433898163122, 0.2943928627014602, 0.4333953941292472, 0.5627571346686047, 0.6794095682990244]
_NODES += [0.7808177265864169, 0.8650633666889845, 0.9301574913557082, 0.9739065285171717, 0.9956571630258081]
_POINTS = (np.concatenate([-np.array(_NODES[:0:-1]), _NODES]) + 1) / 2
_KRONROD = np.linalg.solve(np.polynomial.legendre.legvander(2 * _POINTS - 1, 20).T, np.eye(21)[0])
_GAUSS = np.zeros(21)
_GAUSS[1::2] = np.polynomial.legendre.leggauss(10)[1] / 2
_RULES = np.array([_KRONROD, _KRONROD - _GAUSS])

# A panel's nodes are edge + width·OFFSETS[kind]. The two open kinds are power maps in time itself, which make a
# force that is unbounded at 0, or a survival that falls as a power, into a smooth integrand.
FINITE, HEAD, TAIL = 0, 1, 2
OFFSETS = np.array([_POINTS, np.log(_POINTS), -np.log(_POINTS)])[:, :, None]
WEIGHTS = np.array([_RULES, _RULES / _POINTS, _RULES / _POINTS])
REACH = float(OFFSETS[TAIL].max())

# Log times beyond this would overflow.
LIMIT = 660.0


@dataclass(frozen=True)
class Panels:
    """FINITE covers [edge, edge + width], HEAD everything below `edge`, and TAIL everything above it."""

    row: np.ndarray
    kind: np.ndarray
    edge: np.ndarray
    width: np.ndarray

    @classmethod
    def of(cls, row: np.ndarray, kind: int, edge: np.ndarray, width: np.ndarray) -> "Panels":
        return cls(row, np.full(len(row), kind, dtype=np.int8), edge, width)

    @classmethod
    def join(cls, *groups: "Panels") -> "Panels":
        return cls(*(np.concatenate(parts) for parts in zip(*(vars(group).values() for group in groups), strict=True)))

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Panels":
        return Panels(self.row[chosen], self.kind[chosen], self.edge[chosen], self.width[chosen])

    def ends(self, far: np.ndarray) -> np.ndarray:
        """Lower and upper log times, where `far` stands for infinity in each row."""
        upper = np.where(self.kind == FINITE, self.edge + self.width, self.edge)
        return np.array(
            [np.where(self.kind == HEAD, -np.inf, self.edge), np.where(self.kind == TAIL, far[self.row], upper)]
        )

    def split(self) -> "Panels":
        """Finite panels in half; an open one gives up a finite piece and doubles its reach."""
        finite, head, tail = (self[self.kind == kind] for kind in (FINITE, HEAD, TAIL))
        half = finite.width / 2
        return Panels.join(
            Panels.of(finite.row, FINITE, finite.edge, half),
            Panels.of(finite.row, FINITE, finite.edge + half, half),
            Panels.of(head.row, FINITE, head.edge - head.width, head.width),
            Panels.of(tail.row, FINITE, tail.edge, tail.width),
            Panels.of(head.row, HEAD, head.edge - head.width, 2 * head.width),
            Panels.of(tail.row, TAIL, tail.edge + tail.width, 2 * tail.width),
        )

    def within(self, far: np.ndarray) -> tuple["Panels", "Panels"]:
        """Close the open panels whose nodes would overflow. Also returns what is left over, beyond the limits."""
        head = (self.kind == HEAD) & (self.edge - REACH * self.width < -LIMIT)
        tail = (self.kind == TAIL) & (self.edge + REACH * self.width > far[self.row])
        closing = head | tail
        if not closing.any():
            return self, self[:0]
        limit = np.where(head, np.minimum(-LIMIT, self.edge), np.maximum(far[self.row], self.edge))
        closed = Panels.of(self.row, FINITE, np.minimum(self.edge, limit), np.abs(limit - self.edge))
        return Panels.join(closed[closing], self[~closing]), Panels(self.row, self.kind, limit, self.width)[closing]
