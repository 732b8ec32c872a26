"""E_i on simulated paths, for plain arrays and for traced ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.schemes.scheme import Scheme
from harness.solving.compiler.fusion import evaluate, evaluation
from harness.solving.regression.projections.projector import Projector
from harness.tracing.refusal import NotTraceable
from harness.tracing.tracer import Stored, Tracer


def _is_z_along_features(project: Projector, value: Array | Tracer, brownian_dimension: int) -> bool:
    return project.z_follows_features and value.shape[2:] == (brownian_dimension,)


class PlainExpectation:
    """E_i for NumPy arrays."""

    def __init__(self, project: Projector, scheme: Scheme, dw: Array, h: float, centre_z: bool) -> None:
        self._project, self._scheme, self._dw, self._h, self._centre_z = project, scheme, dw, h, centre_z

    def __call__(self, value: Array) -> Array:
        if value.ndim < 2:
            value = np.broadcast_to(value, (len(self._dw), value.shape[-1]))
        if _is_z_along_features(self._project, value, self._dw.shape[1]):
            return self._project.along_features(value)
        return self._project(np.ascontiguousarray(value, dtype=float))

    def times_increment(self, value: Array) -> Array:
        weights = self._scheme.weights(self._dw, self._h)
        if self._centre_z:
            # What is known at t_i contributes nothing, as E_i[H] = 0, but it carries most of the noise.
            value = value - self(value)
        return self(value[..., None] * weights[..., None, :])


class FusedExpectation:
    """E_i for traced arrays. Z is only computed if something reads it."""

    def __init__(self, project: Projector, scheme: Scheme, dw: Array, h: float, centre_z: bool) -> None:
        self._project, self._centre_z = project, centre_z
        self._leaves: list[Stored] = []
        traced_dw = self.leaf(dw, dw.shape)
        self._weights: Callable[[], Any] = lambda: scheme.weights(traced_dw, h)
        # A user's H is tried now, while the step can still be taken again on plain arrays.
        if callable(scheme.increments) and not isinstance(self._weights(), Tracer):
            raise NotTraceable
        self._rows, self._dimension = dw.shape

    def leaf(self, source: Array | Callable[[], Array], shape: tuple[int, ...]) -> Any:
        """A traced array that lasts until `close`."""
        self._leaves.append(Stored(source, shape))
        return self._leaves[-1]

    def close(self) -> None:
        """The step's memory is about to be reused, so whatever still refers to it must not be evaluated."""
        while self._leaves:
            self._leaves.pop().expire()

    def __call__(self, value: Any) -> Any:
        return self.leaf(self._fit(value), value.shape)

    def times_increment(self, value: Any) -> Any:
        def fit() -> Array:
            centred = value - self(value) if self._centre_z else value
            return self._fit(Tracer(("outer",), (centred, self._weights()), shape))

        # Whatever could stop `fit` from fusing is refused here, while the step can still be taken again.
        if not isinstance(value, Tracer) or value.ndim != 2 or value.is_mask:
            raise NotTraceable
        shape = (*value.shape, self._dimension)
        return self.leaf(fit, shape)

    def _fit(self, value: Any) -> Array:
        if isinstance(value, Tracer) and _is_z_along_features(self._project, value, self._dimension):
            return self._project.along_features(evaluate(value))
        if isinstance(value, Stored):
            return self._project(value.array())
        if not isinstance(value, Tracer) or value.shape[0] != self._rows:
            raise NotTraceable
        values = self._project.workspace.take(value.shape)
        return self._project(values, [evaluation(value, values)])
