"""Find where a yes-or-no test changes its answer. SciPy's root finders need a function with a sign."""

from collections.abc import Callable


def last_holding(holds: Callable[[float], bool], holding: float, failing: float, halvings: int) -> float:
    """Halve the interval from a point where the test holds to one where it fails. Return the end where it holds."""
    for _ in range(halvings):
        middle = (holding + failing) / 2
        if holds(middle):
            holding = middle
        else:
            failing = middle
    return holding
