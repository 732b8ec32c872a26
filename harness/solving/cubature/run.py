"""One run on the cubature engine, with a bound on the engine's own error.

Each step makes two errors, and measures both: that of its rule, against a finer one, and that of its fit, out of
sample. The stability estimate for BSDEs bounds the error in Y and in Z by their sum, grown at the rate of f.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.dry_run import FiniteExpectation, inherits_z
from harness.model.schemes.scheme import Expectation, Scheme
from harness.solving.backward import ErrorBound, Function, Slice, only_at
from harness.solving.cubature.coordinates import Coordinates
from harness.solving.cubature.design import PROBES, Design, Fit, normal_points, point_count, size
from harness.solving.grid.quadrature import Rule
from harness.solving.grid.quadrature_run import QuadratureRun
from harness.solving.paths.brownian import BrownianPath, Sample
from harness.solving.paths.forward_paths import backward_paths
from harness.solving.regression.projections.monomials import Monomials

_PATHS, _POINTS_FOR_H = 8192, 2**14
# The finer rule has an error too, so the distance from it is taken to be at least this share of the rule's error.
_SEEN_SHARE = 0.5
# Of the size of the solution: the floor from which a run gets a warning.
_HIGH_FLOOR = 0.02
_MOST_GROWTH, _ROUNDING = 10.0, 1e-12


@dataclass(frozen=True)
class Space:
    """What a run works with. `finer_rule` is used on the probes alone."""

    coordinates: Coordinates
    monomials: Monomials
    rule: Rule
    finer_rule: Rule
    seed: int

    def seconds_per_step(self, problem: Problem, scheme: Scheme) -> float:
        """Roughly, on one core of a laptop. It is a fixed model, so that what it decides is the same everywhere."""
        outcomes = point_count(self.monomials) * len(self.rule.nodes) + PROBES * len(self.finer_rule.nodes)
        columns = problem.n * (1 + self.coordinates.count * scheme.takes_later)
        return 0.005 + outcomes * (1 + columns) * (1e-10 * self.monomials.size + 1e-8 * problem.d)


class CubatureRun(QuadratureRun):
    """`design` is that of the latest slice. `floor` and `warning` hold once the run has ended."""

    def __init__(self, problem: Problem, scheme: Scheme, steps: int, space: Space) -> None:
        super().__init__(problem, scheme, steps)
        self.space, self._noise = space, np.random.default_rng(space.seed)
        brownian = BrownianPath([Sample(f"cubature {space.seed}", _PATHS)], problem.k, self.grid, [steps])
        self._paths = backward_paths(problem, steps, brownian, self.forward)
        self._inherits_z = scheme.takes_later and inherits_z(problem, scheme)
        self._y_error = self._z_error = self._spread = 0.0  # of the latest slice
        self._made: list[float] = []  # the error in Y that each step made
        # So far: the largest error in Y and size of Y, and the sums of h times the squares of those of Z.
        self._worst_y_error = self._y_size = self._z_errors = self._z_sizes = 0.0

    @property
    def floor(self) -> ErrorBound:
        """Where one step makes most of the error the sum has no slack, so that step counts twice."""
        whole = float(np.sqrt(self._y_size**2 + self._z_sizes))
        y = float(self._worst_y_error + np.max(self._made, initial=0) + _ROUNDING * whole)
        return ErrorBound(y, math.hypot(y, math.sqrt(self._z_errors)), whole)

    def terminal(self) -> Slice:
        x = self._points(self.problem.horizon)
        y = self.terminal_values(x)
        self._g_error = self.design.fit(y).error
        return Slice(self.steps, x, y, None)

    def step(self, later: Slice) -> Slice:
        table = self.table_function(later)
        x = self._points(self.t)
        current = self._apply(later, table, x, self.space.rule)
        self._account(current, self._apply(later, table, x[-PROBES:], self.space.finer_rule))
        if not current.index and self.floor.total > _HIGH_FLOOR * self.floor.size:
            self.warning = (
                f"{self.cause_of_floor}: its error may be as large as {self.floor.total:.2g}. "
                "Use a larger basis, or the regression engine."
            )
        return current

    @property
    def cause_of_floor(self) -> str:
        if self.problem.is_reflected:
            return "The kink at the obstacle is too rough for the cubature engine"
        if self.floor.y > 10 * sum(self._made):
            return "f amplifies the cubature engine's errors"
        if self._g_error > max(self._made) / 2:
            return "g is too rough for the cubature engine, or varies in too many directions"
        return f"f{' or its taming' * (self.scheme.kind == 'taming')} is too rough for the cubature engine"

    def findings(self) -> dict[str, Any]:
        return super().findings() | {"y0_error_parts": {"cubature": self.floor.y}}

    def interpolant(self, current: Slice, values: Array) -> Function:
        return self._fit(values) if current.index else only_at(self.problem.start, values[0])

    def span(self, current: Slice) -> tuple[float, float]:
        values = self.functions(current)[0](self._sample)
        return float(values.min()), float(values.max())

    def _points(self, t: float) -> Array:
        self._sample = next(self._paths)[0]
        if not t:
            return self.problem.start[None]
        self.design = Design(self.space.coordinates, self.space.monomials, self.space.seed, t, self._sample)
        return self.design.x

    def _fit(self, values: Array) -> Fit:
        return self.design.fit(values, self._y_error / self._spread if self._spread else 0.0)

    def _apply(self, later: Slice, table: Function, x: Array, rule: Rule) -> Slice:
        t, root = self.t, math.sqrt(self.h)
        frames = root * self._frames(t, x) if self.space.coordinates.features else None
        if frames is None:
            shared = root * rule.nodes @ self.space.coordinates.frame.T
            increments = self._increments(rule, shared)

        def outcomes(points: slice) -> tuple[Array, Callable[[], Array], Expectation]:
            here = x[points]
            expectation: Expectation
            if frames is None:
                dw, expectation = shared[:, None], FiniteExpectation(rule.probabilities, increments, len(here))
            else:
                dw = (rule.nodes @ frames[points].swapaxes(1, 2)).swapaxes(0, 1)
                expectation = self.expectation(rule, dw, len(here))
            later_x = self.forward.advance(self.problem, t, here, self.h, dw)
            return table(later_x), lambda: later_x, expectation

        return self.apply(later, x, len(rule.nodes) * self.problem.d // 4 + 1, outcomes)

    def _frames(self, t: float, x: Array) -> Array:
        """The directions of ΔW that move the features, and a random one for the rest, which acts through its length."""
        k = self.problem.k
        signs = self._noise.choice([-1.0, 1.0], (len(x), 1, k)) * self._noise.uniform(0.9, 1, k)
        return np.linalg.qr(np.concatenate([self.space.coordinates.directions(t, x), signs], axis=1).swapaxes(1, 2))[0]

    def _increments(self, rule: Rule, dw: Array) -> Array:
        """H at the nodes. A capped H has kinks that the rule cannot follow, so E[ΔW H*] is set to its true value."""
        increments = self.scheme.weights(dw, self.h)
        if self.scheme.increments == "gaussian":
            return increments
        many = math.sqrt(self.h) * normal_points(_POINTS_FOR_H, self.problem.k, self.space.seed + len(dw))
        true = np.eye(self.problem.k) + many.T @ (self.scheme.weights(many, self.h) - many / self.h) / len(many)
        return increments + dw @ (true - (dw.T * rule.probabilities) @ increments) / self.h

    def _account(self, current: Slice, finer: Slice) -> None:
        """Carry the errors one step back, and add those of this step."""
        assert current.z is not None
        assert finer.z is not None
        y, z = current.y[-PROBES:], current.z()[-PROBES:]
        weights = self.design.probe_weights if current.index else np.ones(1)
        in_y, in_z = self._slopes(self.t, finer.x, y, z, weights)
        growth = min(self.h * (in_y + in_z**2 / 2), _MOST_GROWTH)
        carried = self._y_error * math.exp(growth) + self.h * in_z * self._z_error * self.scheme.takes_later
        made = size(y - finer.y, weights) / _SEEN_SHARE
        self._z_error = self._z_error * self._inherits_z + size(z - finer.z(), weights) / _SEEN_SHARE
        if current.index:
            fit = self._fit(current.y)
            made += fit.error + self.h * sum(self._fit(value).error for value in current.kept.values())
            self._z_error, self._spread = self._z_error + self._fit(current.z()).error, fit.spread
        self._y_error = carried + made if math.isfinite(carried + made) else math.inf
        self._made.append(made)
        self._worst_y_error, self._y_size = max(self._worst_y_error, self._y_error), max(self._y_size, size(y, weights))
        self._z_errors += self.h * self._z_error**2
        self._z_sizes += self.h * size(z, weights) ** 2

    def _slopes(self, t: float, x: Array, y: Array, z: Array, weights: Array) -> tuple[float, float]:
        """The mean rate at which f makes an error in y grow, and its root mean square slope in z."""
        problem = self.problem
        jacobian = np.nan_to_num(problem.parts.jacobian(t, x, y, z), posinf=0, neginf=0)
        in_y = float((weights * np.linalg.eigvalsh(jacobian + jacobian.swapaxes(-1, -2))[..., -1]).sum()) / 2
        # The mean square of the slope along random signs is that of the gradient.
        length = 1e-5 * (size(z, weights) or 1.0)
        change = problem.f(t, x, y, z + length * self._noise.choice([-1.0, 1.0], z.shape)) - problem.f(t, x, y, z)
        return max(in_y, 0.0), size(np.nan_to_num(change, posinf=0, neginf=0), weights) / length
