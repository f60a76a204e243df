"""How a law takes up a constant factor.

The link of `Scaled` or `Accelerated` has no intercept, so with a covariate such as calendar year its factor could be
e^40000 and the law's rate e^−40000. Where the law can absorb a constant, fitting and prediction measure the covariates
about their means instead, and only the reported intercepts are moved back.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from decrement.hazards.parameters import Slot
from decrement.links.links import INTERCEPT_ONLY


@dataclass(frozen=True)
class Absorber:
    """A factor eᶜ is the same as adding c·slope·shape^power to the intercept of the slot at `level`."""

    level: int
    slope: float = 1.0
    shape: int | None = None
    power: int = 0

    def moved(self, offset: int) -> "Absorber":
        return replace(self, level=self.level + offset, shape=None if self.shape is None else self.shape + offset)

    def works(self, slots: Sequence[Slot]) -> bool:
        shape = 1.0 if self.shape is None else slots[self.shape].given
        return slots[self.level].has_intercept and (isinstance(shape, float) or shape == INTERCEPT_ONLY)
