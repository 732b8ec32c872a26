"""What a step can know of t_{i+1} beside Y_{i+1}."""

from collections.abc import Mapping
from dataclasses import dataclass

from harness.arrays import Array
from harness.model.schemes.driver import Driver

Kept = Mapping[str, Array]


@dataclass(frozen=True)
class Later:
    """A stepper gets this if its sixth argument is named `later`. Its arrays have the leading axes of Y_{i+1}."""

    f: Driver  # the driver at X_{i+1}
    z: Array  # Z_{i+1}
    kept: Kept  # what the step before handed on; empty at the horizon
    times: Array  # t_{i+1}, ..., t_N

    @property
    def t(self) -> float:
        """t_{i+1}."""
        return float(self.times[0])

    @property
    def h(self) -> float:
        """The length of the step before, t_{i+2} − t_{i+1}. It is 0 at the horizon."""
        return float(self.times[1] - self.times[0]) if len(self.times) > 1 else 0.0

    @property
    def x(self) -> Array:
        """X_{i+1}."""
        return self.f.x
