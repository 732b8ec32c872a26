"""The error of a taming in two parts: from f^h in place of f, and from the time step.

Their sum bounds ERR_N. They fall at different rates, which explains a slow start and an order above 1.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from harness.studies.convergence.order_fit import observed_orders

# Local orders that differ by less than this have settled.
_SETTLED = 0.04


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
    def taming_orders(self) -> list[float]:
        return _orders([(part.steps, part.taming) for part in self.parts])

    @property
    def stepping_orders(self) -> list[float]:
        return _orders([(part.steps, part.stepping) for part in self.parts])

    @property
    def stepping_limit(self) -> float | None:
        """While the taming still bites, the step's own order moves too, and that of an untamed step stands in."""
        orders = self.stepping_orders
        settled = len(orders) > 1 and abs(orders[-1] - orders[-2]) < _SETTLED and not self.taming_dominates
        order = orders[-1] if settled else self.plain_order
        return None if order is None or order < 0.1 else round(20 * order) / 20

    @property
    def limit(self) -> float | None:
        """The order that ERR_N tends to: that of the slower part."""
        return self.stepping_limit and round(min(self.stepping_limit, self.mu), 2)

    @property
    def taming_dominates(self) -> bool:
        """At the finest level that has both parts."""
        return self.dominates_at(self.parts[-1].steps)

    def dominates_at(self, steps: int) -> bool:
        part = self.nearest(steps)
        return part.stepping is not None and part.taming > part.stepping

    def nearest(self, steps: int) -> ErrorParts:
        """Among the levels that have both parts, if any has."""
        return min(self.parts, key=lambda part: (not part.stepping, abs(math.log(part.steps / steps))))

    @property
    def crossing(self) -> int | None:
        """The N from which the time step makes the larger part, if that happens in the range covered."""
        gaps = [
            (part.steps, (part.taming or self.resolution) / stepping)
            for part in self.parts
            if (stepping := self._stepping_at(part))
        ]
        if not any(part.taming for part in self.parts):
            return None
        if not gaps or gaps[-1][1] > 1:
            return None
        for (coarse, above), (fine, below) in reversed(list(itertools.pairwise(gaps))):
            if above > 1:
                share = math.log(above) / math.log(above / max(below, 1e-6))
                return int(float(f"{coarse * (fine / coarse) ** share:.2g}"))
        return None

    @property
    def would_cross(self) -> bool:
        """Whether the taming part is still the larger one at the finest h, and will not stay so."""
        stepping = self._stepping_at(self.parts[-1])
        return bool(stepping and self.parts[-1].taming > stepping and self.mu > (self.stepping_limit or math.inf))

    def forecast(self) -> list[tuple[int, float]]:
        """About what ERR_N is at each N beyond the levels run."""
        finest = max((part.steps for part in self.parts if part.stepping), default=math.inf)
        return [
            (part.steps, math.hypot(part.taming, stepping))
            for part in self.parts
            if part.steps > finest and (stepping := self._stepping_at(part))
        ]

    def _stepping_at(self, part: ErrorParts) -> float | None:
        known = [other for other in self.parts if other.stepping and other.steps <= part.steps]
        if part.stepping or not known or not self.stepping_limit:
            return part.stepping
        return float((known[-1].stepping or 0) * (known[-1].steps / part.steps) ** self.stepping_limit)


def _orders(series: Sequence[tuple[int, float | None]]) -> list[float]:
    known = [(1 / steps, error) for steps, error in series if error]
    return observed_orders([h for h, _ in known], [error for _, error in known])
