"""E_i on simulated paths, for plain arrays and for traced ones."""

from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.schemes.scheme import Scheme
from harness.solving.compiler.fusion import Fused, computed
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
    """E_i for traced arrays. A fit is made when it is read, by whichever projector is `project` then."""

    def __init__(self, project: Projector, scheme: Scheme, centre_z: bool, dw: Any, h: float) -> None:
        self.project, self._centre_z = project, centre_z
        self._weights: Any = scheme.weights(dw, h)
        if not isinstance(self._weights, Tracer):
            raise NotTraceable
        self._rows: int = int(dw.shape[0])
        self._dimension: int = int(dw.shape[1])

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, Tracer) or value.shape[0] != self._rows:
            raise NotTraceable
        return computed(partial(self._fit, value, Fused(value)), value.shape)

    def times_increment(self, value: Any) -> Any:
        if not isinstance(value, Tracer) or value.ndim != 2 or value.is_mask:
            raise NotTraceable
        centred = value - self(value) if self._centre_z else value
        return self(Tracer(("outer",), (centred, self._weights), (*value.shape, self._dimension)))

    def _fit(self, value: Tracer, fused: Fused) -> Array:
        if _is_z_along_features(self.project, value, self._dimension):
            return self.project.along_features(fused.evaluate())
        if isinstance(value, Stored):
            return self.project(value.array())
        values = self.project.workspace.take(value.shape)
        return self.project(values, [fused.call(values)])
