"""One run of a short engine. It calls the user's three methods, and checks what they return."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from harness.arrays import Array
from harness.errors import PluginError
from harness.model.plugins import call_plugin, locate, real_array
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Expectation, Scheme
from harness.solving.backward import Function, Slice, only_at
from harness.solving.explosions import Explosion
from harness.solving.grid.quadrature import Rule
from harness.solving.grid.quadrature_run import QuadratureRun


class Methods(Protocol):
    """What the run needs of a `PointEngine`."""

    def points(self, problem: Problem, times: Array, index: int) -> ArrayLike: ...

    def rule(self, problem: Problem, t: float, h: float, x: Array) -> tuple[ArrayLike, ArrayLike]: ...

    def fit(self, x: Array, values: Array) -> Callable[[Array], ArrayLike]: ...


class PointRun(QuadratureRun):
    """E_i[φ(X_{i+1})] at a point x is Σ_q p_q φ(X_{i+1}(x, ΔW_q)), where φ is fitted on the later points."""

    def __init__(self, problem: Problem, scheme: Scheme, steps: int, engine: Methods) -> None:
        super().__init__(problem, scheme, steps)
        self._engine = engine

    def terminal(self) -> Slice:
        x = self._points(self.steps)
        return Slice(self.steps, x, self.terminal_values(x), None)

    def step(self, later: Slice) -> Slice:
        x = self._points(later.index - 1)
        dw, probabilities = self._rule(x)
        later_values = self.table_function(later)

        def outcomes(points: slice) -> tuple[Array, Callable[[], Array], Expectation]:
            landed = self.forward.advance(self.problem, self.t, x[points], self.h, dw[:, points])
            rule = Rule(dw[:, points], probabilities[:, points])
            expectation = self.expectation(rule, rule.nodes, landed.shape[1])
            return later_values(landed), lambda: landed, expectation

        return self.apply(later, x, len(dw), outcomes)

    def interpolant(self, current: Slice, values: Array) -> Function:
        if current.index == 0:
            return only_at(self.problem.start, values[0])
        if not np.isfinite(values).all():
            t = self.grid.step(current.index, self.steps)[0]
            raise Explosion(current.index, t, "Z, or a value that the scheme keeps, is not finite")
        columns = values.reshape(len(values), -1)
        fitted = call_plugin(self._engine.fit, current.x, columns)
        if not callable(fitted):
            raise PluginError(f"{locate(self._engine.fit)}: `fit` must return a function of the states.")

        def evaluate(x: Array) -> Array:
            states = x.reshape(-1, self.problem.d)
            found = _as_array(call_plugin(fitted, states), self._engine.fit)
            wanted = (len(states), columns.shape[1])
            is_single_column = wanted[1] == 1 and found.shape == wanted[:1]
            if found.shape != wanted and not is_single_column:
                raise PluginError(f"{locate(self._engine.fit)}: the fit gave shape {found.shape}, not {wanted}.")
            return found.reshape(*x.shape[:-1], *values.shape[1:])

        return evaluate

    def _points(self, index: int) -> Array:
        if index == 0:
            return self.problem.start[None]
        method = self._engine.points
        x = _as_array(call_plugin(method, self.problem, self.grid.times(self.steps), index), method)
        if x.ndim == 1 and self.problem.d == 1:
            x = x[:, None]
        if x.ndim != 2 or x.shape[1] != self.problem.d or not len(x):
            raise PluginError(f"{locate(method)}: the points have shape {x.shape}, not (points, {self.problem.d}).")
        if not np.isfinite(x).all():
            raise PluginError(f"{locate(method)}: the points at time index {index} are not all finite.")
        return x

    def _rule(self, x: Array) -> tuple[Array, Array]:
        """ΔW, (Q, points, k), and its probabilities, (Q, points)."""
        method, k = self._engine.rule, self.problem.k
        result = call_plugin(method, self.problem, self.t, self.h, x)
        if not (isinstance(result, tuple) and len(result) == 2):
            raise PluginError(f"{locate(method)}: `rule` must return the pair (outcomes of ΔW, probabilities).")
        dw = _as_array(result[0], method)
        probabilities = _as_array(result[1], method)
        count = len(np.atleast_1d(dw))
        if dw.shape == (count,) and k == 1:
            dw = dw[:, None]
        outcomes_fit = dw.shape in ((count, k), (count, len(x), k))
        probabilities_fit = probabilities.shape in ((count,), (count, len(x)))
        if not (outcomes_fit and probabilities_fit):
            raise PluginError(
                f"{locate(method)}: the rule has shapes {dw.shape} and {probabilities.shape}. It needs (Q, {k}) "
                f"and (Q,), or (Q, {len(x)}, {k}) and (Q, {len(x)}) if each point has its own."
            )
        dw = np.broadcast_to(dw.reshape(count, -1, k), (count, len(x), k))
        probabilities = np.broadcast_to(probabilities.reshape(count, -1), (count, len(x)))
        return dw, probabilities


def _as_array(value: Any, method: Callable[..., Any]) -> Array:
    if isinstance(value, tuple):
        value = list(value)
    return np.asarray(real_array(value, method))
