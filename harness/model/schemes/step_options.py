"""Read the options of a stepper that has stages or needs starting values."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from harness.errors import InputError, require_integer

EXACT = "exact"  # starting values from the reference solution
SELF = "self"  # the scheme takes its first steps itself
MOST_STARTING_VALUES = 12
_MOST_STAGES = 32
_MOST_START_SUBSTEPS = 100_000
# Stage times that differ by less, as a share of the step, are one time that was rounded in two ways.
_ROUNDING = 1e-12
_SHORTEST_SUBSTEP = 1e-3  # of the step. H grows like 1/√δ, and the engine's error in Z with it.


def read_stages(stages: Any) -> tuple[float, ...]:
    """The option `stages`: the c of each stage t_{i+1} − c h, without the c = 0 that a tableau begins with."""
    try:
        given = [float(share) for share in stages]
    except (TypeError, ValueError):
        raise InputError(f"stages must be a list of numbers, such as (1/3, 2/3), not {stages!r}.") from None
    if given[:1] == [0]:
        given = given[1:]
    if len(given) > _MOST_STAGES:
        raise InputError(f"a step may have at most {_MOST_STAGES} stages, not {len(given)}.")

    shares: list[float] = []
    for share in given:
        same_time = [other for other in (1.0, *shares) if abs(share - other) < _ROUNDING]
        shares.append(next(iter(same_time), share))
    if not all(0 < share <= 1 for share in shares) or shares != sorted(shares):
        raise InputError(
            f"stages must lie in (0, 1] and must not decrease, but they are {', '.join(f'{c:g}' for c in shares)}. "
            "Stage c lies at t_{i+1} − c h, and can take expectations only of what is known at that time or later."
        )
    if any(0 < later - earlier < _SHORTEST_SUBSTEP for earlier, later in pairwise([0, *shares, 1])):
        raise InputError(f"two stage times must be equal, or at least {_SHORTEST_SUBSTEP:g} h apart.")
    return tuple(shares)


def read_starting_values(count: Any) -> int | None:
    if count is None:
        return None
    return require_integer("starting_values", count, 0, MOST_STARTING_VALUES)


def read_start_substeps(substeps: Any) -> int | Callable[[float], int]:
    """The option `start_substeps`: a whole number, or a function of h that gives one."""
    if callable(substeps):
        function: Callable[[float], int] = substeps
        return function
    return require_integer("start_substeps", substeps, 1, _MOST_START_SUBSTEPS)
