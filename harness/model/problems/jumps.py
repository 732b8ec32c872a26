"""Whether the terminal value has a jump."""

import numpy as np

from harness.model.problems.problem import Problem

_HALVINGS = 40
# A change over a segment of length 2^-40 is a jump if it exceeds this share of the range of g, and rounding.
_LEAST_JUMP, _ROUNDING = 1e-4, 1e-12


def terminal_jumps(problem: Problem) -> bool:
    """Halve segments between states of X, towards where g bends most. Only across a jump does the change remain."""
    typical = problem.typical_states[-1]
    further_out = 2 * typical - np.median(typical, axis=0)
    states = np.concatenate([typical, further_out])
    ends = np.stack([states, np.roll(states, 1, axis=0)])
    quarters = np.linspace(0, 1, 5)[:, None, None]
    with np.errstate(all="ignore"):
        range_of_g = np.ptp(np.nan_to_num(problem.g(states)), axis=0)
        for _ in range(_HALVINGS):
            points = ends[0] + quarters * (ends[1] - ends[0])
            bends = np.abs(np.diff(problem.g(points), 2, axis=0)).sum(axis=-1)
            first_half_bends_more = bends[0] >= bends[2]
            ends = np.where(first_half_bends_more[:, None], points[[0, 2]], points[[2, 4]])
        left, right = problem.g(ends)
        return bool((np.abs(right - left) > _LEAST_JUMP * range_of_g + _ROUNDING * np.abs(left)).any())
