"""What a step can know of t_{i+1} beside Y_{i+1}."""

from collections.abc import Mapping
from dataclasses import dataclass

from harness.arrays import Array
from harness.errors import InputError
from harness.model.schemes.driver import Driver
from harness.model.schemes.nodes import Node

Kept = Mapping[str, Array]


@dataclass(frozen=True)
class Later:
    """What is known at t_{i+1}. A stepper gets it if its sixth argument is named `later`.

    Attributes
    ----------
    f, z
        The `Driver` at X_{i+1}, and Z_{i+1} with the leading axes of Y_{i+1}.
    kept, times
        The dict that the step before handed on, which is empty at the horizon; and t_{i+1}, ..., t_N.
        An exercise date is as the horizon: `kept` is empty there, and `times` end there.
    steps, stages, stage
        For a scheme with `starting_values` or `stages`: a `Node` for each of t_{i+1}, t_{i+2}, ...; one for each stage
        of this step so far, where stage 0 is t_{i+1}; and the number of the stage that is being computed.

    Examples
    --------
    >>> @harness.stepper
    ... def right_point(f, t, y, h, E, later: harness.Later):
    ...     return E(y + h * later.f(later.t, y, later.z)), E.times_increment(y)
    """

    f: Driver
    z: Array
    kept: Kept
    times: Array

    @property
    def t(self) -> float:
        """t_{i+1}."""
        return float(self.times[0])

    @property
    def h(self) -> float:
        """The length of the step before, t_{i+2} − t_{i+1}. It is 0 at the horizon."""
        if len(self.times) < 2:
            return 0.0
        return float(self.times[1] - self.times[0])

    @property
    def x(self) -> Array:
        """X_{i+1}."""
        return self.f.x

    @property
    def steps(self) -> list[Node]:
        """The nodes at t_{i+1}, t_{i+2}, ...: one more than the scheme has starting values."""
        raise _needs_option("steps")

    @property
    def stages(self) -> list[Node]:
        """The stages of this step that are known, from stage 0 at t_{i+1} on."""
        raise _needs_option("stages")

    @property
    def stage(self) -> int:
        """The number of the stage that is being computed, from 1 on. The last is at t_i."""
        raise _needs_option("stage")


def _needs_option(attribute: str) -> InputError:
    return InputError(
        f"later.{attribute} needs the option `stages` or `starting_values` on @stepper. "
        "A one-step scheme has starting_values=0."
    )
