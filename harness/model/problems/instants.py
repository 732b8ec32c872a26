"""Find the instants at which a coefficient switches, or at which an obstacle stands alone."""

import numpy as np

from harness.arrays import Array
from harness.model.problems.functions import TIME, Coefficient, Formula

# Even times at which the coefficients are scanned. A Python function's pulse that falls between two is not seen.
SCANNED = 8192
# Enough to narrow the gap between two scanned times down to rounding.
_BISECTIONS = 45
# Of the horizon. An obstacle that has gone again this long before and after a time binds only at that instant.
_INSTANT = 2e-5
# A Python function shows nothing of its switches, so it is read at round times: at these parts of the horizon.
_PARTS_OF_THE_HORIZON = (52, 64, 100, 252, 360)
_ROUNDING = 1e-9


def sign_changes(formulas: list[Formula | None], times: Array) -> Array:
    """Where those entries of the formulas that hold t alone change sign between two of the `times`, by bisection."""
    entries = []
    for formula in formulas:
        if formula:
            entries += [entry for entry in formula.entries if entry.free_symbols == {TIME}]
    if not entries:
        return np.empty(0)
    all_entries = Formula(np.array(entries))

    def is_positive(t: Array) -> Array:
        """By time and entry. No entry reads x, which only gives the result its shape."""
        return all_entries(t=t, x=t[:, None]) > 0

    intervals, changing_entries = np.nonzero(np.diff(is_positive(times), axis=0))
    low, high = times[intervals], times[intervals + 1]
    own_entry = (np.arange(len(intervals)), changing_entries)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        changes_later = is_positive(low)[own_entry] == is_positive(middle)[own_entry]
        low = np.where(changes_later, middle, low)
        high = np.where(changes_later, high, middle)
    return np.unique(high)


def lone_instants(obstacle: Coefficient, horizon: float, x: Array) -> list[float]:
    """The times before the horizon at which the obstacle, at one of the states `x`, is higher than on both sides.

    The peak of a continuous obstacle is not one: there the excess doubles with the distance, or grows fourfold.
    """
    if "t" not in obstacle.reads:
        return []
    gap = _INSTANT * horizon

    def excess(t: float, distance: float) -> Array:
        """How far the obstacle at t stands above the higher of its values at t ± `distance`."""
        sides = [obstacle(t=side, x=x) for side in (t - distance, t + distance) if 0 <= side <= horizon]
        return obstacle(t=t, x=x) - np.max(sides, axis=0)

    instants: list[float] = []
    with np.errstate(all="ignore"):
        for t in _likely_instants(obstacle, horizon).tolist():
            is_new = not instants or t > instants[-1] + 2 * gap
            if not (is_new and 0 <= t < horizon - gap):
                continue
            near = excess(t, gap)
            if not (near > 0).any():
                continue
            values = np.abs(obstacle(t=t, x=x))
            size = values.max(initial=0, where=np.isfinite(values))
            # A lone value stands as high above its near neighbours as above those twice as far.
            if ((near > _ROUNDING * size) & (near >= 0.9 * excess(t, 2 * gap))).any():
                instants.append(t)
    return instants


def _likely_instants(obstacle: Coefficient, horizon: float) -> Array:
    """For a formula, the zeros of its switches and of its sums in t. For a Python function, round times."""
    if isinstance(obstacle, Formula):
        scanned = np.linspace(0, horizon, SCANNED + 1)
        zeros = sign_changes([obstacle.switches, obstacle.sums_in_time], scanned)
        # Bisection may end one rounding error from the time that was typed.
        return np.unique([0.0, *zeros, *(float(f"{zero:.12g}") for zero in zeros)])
    parts = [horizon * np.arange(count) / count for count in _PARTS_OF_THE_HORIZON]
    decimals = [float(f"{time:.2g}") for time in np.linspace(0, horizon, 200)]
    return np.unique(np.concatenate([*parts, decimals]))
