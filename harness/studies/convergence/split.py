"""The error of a taming in two parts: from f^h in place of f, and from the time step.

Their sum bounds ERR_N. They fall at different rates, which explains a slow start and an order above 1.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from harness.series import Series

# An order below this is too small to extrapolate by.
_LEAST_ORDER = 0.1


class ErrorParts(NamedTuple):
    """`taming` is 0 where it is too small to resolve. `stepping` is None beyond the levels run, and on a floor."""

    steps: int
    taming: float
    stepping: float | None = None


@dataclass(frozen=True)
class Split:
    """`parts` run from coarse to fine. `mu` is that of the checks, and `plain_order` that of an untamed step.

    A taming part below `resolution` shows as 0.
    """

    parts: Sequence[ErrorParts]
    mu: float
    plain_order: float | None
    resolution: float = 0.0

    @property
    def taming(self) -> Series:
        """The taming parts, where they are resolved."""
        return Series.of((part.steps, part.taming) for part in self.parts).clear

    @property
    def stepping(self) -> Series:
        """The stepping parts, where they are known."""
        return Series.of((part.steps, part.stepping or 0.0) for part in self.parts).clear

    @property
    def stepping_limit(self) -> float | None:
        """The order that the stepping part tends to, to the nearest 0.05."""
        # While the taming still bites, the step's own order moves too, and that of an untamed step stands in.
        order = self.plain_order
        own_order = self.stepping.limiting_order
        if own_order is not None and not self.taming_dominates:
            order = min(own_order, 1.0)  # a taming takes Euler's step
        if order is None or order < _LEAST_ORDER:
            return None
        return round(20 * order) / 20

    @property
    def limit(self) -> float | None:
        """The order that ERR_N tends to: that of the slower part."""
        if self.stepping_limit is None:
            return None
        return round(min(self.stepping_limit, self.mu), 2)

    @property
    def taming_dominates(self) -> bool:
        """Whether the taming part is the larger, at the finest level that has both."""
        return self.dominates_at(self.parts[-1].steps)

    def dominates_at(self, steps: int) -> bool:
        """Whether the taming part is the larger, at the level nearest to this N."""
        part = self.nearest(steps)
        return part.stepping is not None and part.taming > part.stepping

    def nearest(self, steps: int) -> ErrorParts:
        """The level nearest to this N, among those that have both parts, if any has."""
        with_both = [part for part in self.parts if part.stepping]
        return min(with_both or self.parts, key=lambda part: abs(math.log(part.steps / steps)))

    @property
    def crossing(self) -> int | None:
        """The N, to two digits, from which the time step makes the larger part, if that is in the range covered."""
        ratios = {}  # of the taming part to the stepping part, by N
        for part in self.parts:
            stepping = self._stepping_at(part)
            if stepping:
                ratios[part.steps] = (part.taming or self.resolution) / stepping
        if not self.taming or not ratios or ratios[max(ratios)] > 1:
            return None

        for fine, coarse in itertools.pairwise(reversed(ratios)):
            if ratios[coarse] > 1:
                # Where the ratio is 1, on a line in log ratio against log N. A ratio of 0 has no logarithm.
                share = math.log(ratios[coarse]) / math.log(ratios[coarse] / max(ratios[fine], 1e-6))
                steps = coarse * (fine / coarse) ** share
                return int(float(f"{steps:.2g}"))
        return None

    @property
    def would_cross(self) -> bool:
        """Whether the taming part is still the larger one at the finest h, and will not stay so."""
        finest = self.parts[-1]
        stepping = self._stepping_at(finest)
        if not stepping or self.stepping_limit is None:
            return False
        return bool(finest.taming > stepping and self.mu > self.stepping_limit)

    @property
    def looks_beyond(self) -> bool:
        """Whether the taming part is known beyond the levels run, and the other can be extrapolated there."""
        if not self.stepping or self.stepping_limit is None:
            return False
        return self.parts[-1].steps > self.stepping[-1].steps

    def forecast(self) -> list[tuple[int, float]]:
        """Roughly what ERR_N is at each N beyond the levels run: √(taming² + stepping²)."""
        if not self.looks_beyond:
            return []
        beyond = [part for part in self.parts if part.steps > self.stepping[-1].steps]
        return [(part.steps, math.hypot(part.taming, self._stepping_at(part) or 0.0)) for part in beyond]

    def _stepping_at(self, part: ErrorParts) -> float | None:
        """The stepping part at that level. If it was not measured, it is extrapolated from the last that was."""
        measured = [point for point in self.stepping if point.steps <= part.steps]
        if part.stepping or not measured or self.stepping_limit is None:
            return part.stepping
        last = measured[-1]
        return float(last.error * (last.steps / part.steps) ** self.stepping_limit)
