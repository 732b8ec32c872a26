"""Memory for the arrays of a step."""

import numpy as np

from harness.arrays import Array

Shape = tuple[int, ...]


class Workspace:
    """Arrays that are reused two steps later, so that a step allocates nothing of the size of the sample.

    There are two pools, which take turns: a step reads the results of the one before while it writes its own.
    """

    def __init__(self) -> None:
        self._pool: dict[Shape, list[Array]] = {}
        self._other_pool: dict[Shape, list[Array]] = {}
        self._taken: dict[Shape, int] = {}  # from `_pool`, in this step

    def next_step(self, reuse: bool) -> None:
        """Change pools. Without `reuse`, start new ones, so that the old arrays stay as they are for their holders."""
        if reuse:
            self._pool, self._other_pool = self._other_pool, self._pool
        else:
            self._pool = {}
            self._other_pool = {}
        self._taken.clear()

    def take(self, shape: Shape) -> Array:
        """An array, not yet filled, that nothing else will write to in this step or the next."""
        arrays = self._pool.setdefault(shape, [])
        taken = self._taken.get(shape, 0)
        if taken == len(arrays):
            arrays.append(np.empty(shape))
        self._taken[shape] = taken + 1
        return arrays[taken]
