"""The errors that a claimed order is about: against u and ∇u σ at the grid's times, at the scheme's own X.

ERR_N would hide a high order twice over: the mean of Z over a step is O(h) from Z_{t_i}, and the path of the
true X is further from the scheme's than its law is.
"""

from harness.solving.reference.averages import Values
from harness.solving.reference.solution import Field
from harness.studies.error.distance import Distance
from harness.studies.error.observation import OutOfSamplePaths, Snapshot

# All levels share these paths, so their sampling error barely moves an order.
_PATHS = 2048


class Pointwise:
    """`error` is a run's distance from `best`, and `doubt` the distance of that from `rough`."""

    def __init__(self, fresh: OutOfSamplePaths, best: Field, rough: Field | None = None) -> None:
        self._fresh, self._best, self._rough = fresh, best, None if rough is best else rough
        self.error, self.doubt = (Distance(fresh.steps, fresh.grid) for _ in range(2))

    def add(self, seen: Snapshot) -> None:
        fresh, rows = self._fresh, slice(_PATHS if seen.weights is None else None)
        if seen.index == fresh.steps:
            return
        own = (
            seen.x if seen.weights is not None or fresh.problem.has_constant_coefficients else fresh.stepped[seen.index]
        )
        t, x = fresh.grid.step(seen.index, fresh.steps)[0], own[rows]
        best = Values(self._best.y(t, x), self._best.z(t, x))
        assert seen.values.z is not None
        self.error.add(seen, Values(seen.values.y[rows], seen.values.z[rows]), best)
        if self._rough:
            self.doubt.add(seen, best, Values(self._rough.y(t, x), self._rough.z(t, x)))
