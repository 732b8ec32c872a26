"""E_i on simulated paths, for plain arrays and for recorded ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.model.scheme import Scheme
from harness.model.types import Array
from harness.solving.compiler.deferred import Deferred, NotFusable, Stored
from harness.solving.compiler.fusion import evaluation
from harness.solving.compiler.runner import Call, run
from harness.solving.regression import moments
from harness.solving.regression.bases import Cells, Mean, Polynomials, Projection


class Workspace:
    """Arrays that are reused two steps later, so that a step allocates nothing of the size of the sample."""

    def __init__(self) -> None:
        self._pools: list[dict[tuple[int, ...], list[Array]]] = [{}, {}]
        self._taken: dict[tuple[int, ...], int] = {}

    def next_step(self) -> None:
        self._pools.reverse()
        self._taken.clear()

    def take(self, shape: tuple[int, ...]) -> Array:
        """An array that lasts through the next step."""
        pool, used = self._pools[0].setdefault(shape, []), self._taken.get(shape, 0)
        if used == len(pool):
            pool.append(np.empty(shape))
        self._taken[shape] = used + 1
        return pool[used]


class Projector:
    """The projection at one time. It takes the fast path while that is accurate."""

    def __init__(
        self, variables: Array | None, training: int, size: int, family: str, workspace: Workspace
    ) -> None:
        self._variables, self._training, self._size, self._family = variables, training, size, family
        self.workspace = workspace
        self._fast: moments.MomentProjection | None = None
        self._stable: Projection | None = None
        self._try_fast = family == "hermite" and 1 < size <= moments.MAX_SIZE

    @property
    def used(self) -> Projection | moments.MomentProjection | None:
        return self._stable or self._fast

    def __call__(self, values: Array, before: Sequence[Call] = ()) -> Array:
        """The fit of `values`, which it overwrites if the calls `before` are what fills them."""
        variables = self._variables
        narrow = values.size <= moments.MAX_COLUMNS * len(values)
        if self._try_fast and variables is not None and variables.shape[1] == 1 and narrow:
            try:
                self._fast = self._fast or moments.MomentProjection(variables, self._training, self._size)
                return self._fast.fit(values, values if before else self.workspace.take(values.shape), before)
            except moments.IllConditioned:
                self._try_fast = False
        if before:
            run(before, len(values))
        if self._stable is None:
            kind = Cells if self._family == "local" else Polynomials
            self._stable = (
                Mean(self._training) if variables is None else kind(variables, self._training, self._size)
            )
        return np.ascontiguousarray(self._stable(values.reshape(len(values), -1))).reshape(values.shape)


class PlainExpectation:
    """E_i for NumPy arrays."""

    def __init__(self, project: Projector, scheme: Scheme, dw: Array, h: float, centre_z: bool) -> None:
        self._project, self._scheme, self._dw, self._h, self._centre_z = project, scheme, dw, h, centre_z

    def __call__(self, value: Array) -> Array:
        if value.ndim < 2:
            value = np.broadcast_to(value, (len(self._dw), value.shape[-1]))
        return self._project(np.ascontiguousarray(value, dtype=float))

    def times_increment(self, value: Array) -> Array:
        weights = self._scheme.weights(self._dw, self._h)
        if self._centre_z:
            # What is known at t_i contributes nothing, as E_i[H] = 0, but it carries most of the noise.
            value = value - self(value)
        return self(value[..., None] * weights[..., None, :])


class FusedExpectation:
    """E_i for recorded arrays. Z is only computed if something reads it."""

    def __init__(self, project: Projector, scheme: Scheme, dw: Array, h: float, centre_z: bool) -> None:
        self._project, self._centre_z = project, centre_z
        recorded_dw: Any = Stored(dw, dw.shape)
        self._weights = lambda: scheme.weights(recorded_dw, h)
        # A user's H is tried now, while the step can still be taken again on plain arrays.
        if callable(scheme.increments):
            self._weights()
        self._rows, self._dimension = dw.shape

    def __call__(self, value: Any) -> Any:
        return Stored(self._fit(value), value.shape)

    def times_increment(self, value: Any) -> Any:
        def fit() -> Array:
            centred = value - self(value) if self._centre_z else value
            return self._fit(centred[..., None] * self._weights()[..., None, :])

        if not isinstance(value, Deferred) or value.ndim != 2:
            raise NotFusable
        return Stored(fit, (*value.shape, self._dimension))

    def _fit(self, value: Any) -> Array:
        if isinstance(value, Stored):
            return self._project(value.array())
        if not isinstance(value, Deferred) or value.shape[0] != self._rows:
            raise NotFusable
        values = self._project.workspace.take(value.shape)
        return self._project(values, [evaluation(value, values)])
