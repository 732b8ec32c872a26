"""E_i on simulated paths, for plain arrays and for traced ones.

With `centre_z`, Z is fitted as E_i[(V − E_i[V]) H]. What is known at t_i contributes nothing to E_i[V H], as
E_i[H] = 0, but it carries most of the noise.
"""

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
    """Whether `value` has the shape (paths, n, k) of a Z, on a problem whose Z is fitted along its features."""
    return project.z_follows_features and value.shape[2:] == (brownian_dimension,)


class PlainExpectation:
    """E_i for NumPy arrays."""

    def __init__(self, project: Projector, scheme: Scheme, dw: Array, h: float, centre_z: bool) -> None:
        self._project = project
        self._scheme = scheme
        self._dw = dw
        self._h = h
        self._centre_z = centre_z

    def __call__(self, value: Array) -> Array:
        paths, brownian_dimension = self._dw.shape
        if value.ndim < 2:  # the same on every path
            value = np.broadcast_to(value, (paths, value.shape[-1]))
        if _is_z_along_features(self._project, value, brownian_dimension):
            return self._project.along_features(value)
        return self._project(np.ascontiguousarray(value, dtype=float))

    def times_increment(self, value: Array) -> Array:
        """E_i[value H*], of shape (paths, n, k), for the scheme's weights H."""
        weights = self._scheme.weights(self._dw, self._h)
        if self._centre_z:
            value = value - self(value)
        return self(value[..., None] * weights[..., None, :])


class FusedExpectation:
    """E_i for traced arrays. A fit is made when it is read, by whichever projector is `project` then."""

    def __init__(self, project: Projector, scheme: Scheme, centre_z: bool, dw: Any, h: float) -> None:
        self.project = project
        self._centre_z = centre_z
        self._weights: Any = scheme.weights(dw, h)
        if not isinstance(self._weights, Tracer):
            raise NotTraceable
        self._paths: int = int(dw.shape[0])
        self._brownian_dimension: int = int(dw.shape[1])

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, Tracer) or value.shape[0] != self._paths:
            raise NotTraceable
        return computed(partial(self._fit, value, Fused(value)), value.shape)

    def times_increment(self, value: Any) -> Any:
        """E_i[value H*], of shape (paths, n, k), for the scheme's weights H."""
        if not isinstance(value, Tracer) or value.ndim != 2 or value.is_mask:
            raise NotTraceable
        if self._centre_z:
            value = value - self(value)
        outer_product = Tracer(("outer",), (value, self._weights), (*value.shape, self._brownian_dimension))
        return self(outer_product)

    def _fit(self, value: Tracer, fused: Fused) -> Array:
        """Compute `value` by its kernel `fused`, and fit it."""
        if _is_z_along_features(self.project, value, self._brownian_dimension):
            return self.project.along_features(fused.evaluate())
        if isinstance(value, Stored):  # it is an array already
            return self.project(value.array())
        # The kernel runs in the same pass as the sums of the fit, while each block is still in the cache.
        values = self.project.workspace.take(value.shape)
        return self.project(values, before=[fused.call(values)])
