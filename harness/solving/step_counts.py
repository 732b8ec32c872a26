"""The limits on N, and on how many values of it a study may take."""

from collections.abc import Iterable

from harness.errors import InputError, listed, require_integer

MAX_STEPS = 100_000
MAX_LEVELS = 40


def require_steps(steps: object) -> int:
    """A step count within the limits."""
    return require_integer("steps", steps, 1, MAX_STEPS)


def require_levels(steps: Iterable[int] | int) -> list[int]:
    """Distinct step counts, from coarse to fine."""
    levels = sorted({require_steps(count) for count in listed(steps)})
    if len(levels) > MAX_LEVELS:
        raise InputError(f"steps may list at most {MAX_LEVELS} step counts, not {len(levels)}.")
    return levels
