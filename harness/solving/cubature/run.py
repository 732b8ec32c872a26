"""One run on the cubature engine: each step is taken at a set of points, and a polynomial is fitted to its results."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.differences import forward_quotient
from harness.model.problems.problem import Problem
from harness.model.schemes.finite_expectation import FiniteExpectation
from harness.model.schemes.probes import inherits_z
from harness.model.schemes.scheme import Expectation, Scheme
from harness.solving.backward import ErrorBound, Function, Slice, only_at
from harness.solving.cubature.coordinates import Coordinates
from harness.solving.cubature.error_bound import ErrorAccount, Norms, Slopes
from harness.solving.cubature.fit_points import PROBES, Fit, FitPoints
from harness.solving.cubature.least_squares import normal_points, point_count, root_mean_square
from harness.solving.grid.quadrature import Rule
from harness.solving.grid.quadrature_run import QuadratureRun
from harness.solving.paths.brownian import BrownianPath, PathGroup
from harness.solving.paths.forward_paths import backward_paths
from harness.solving.regression.projections.monomials import Monomials

_PATHS = 8192  # simulated only to show where X is
_POINTS_FOR_H = 2**14
# The finer rule has an error too, so the distance from it is taken to be at least this share of the rule's error.
_SEEN_SHARE = 0.5
# Of the size of the solution: the floor from which a run gets a warning.
_HIGH_FLOOR = 0.02
# f is named as the cause of a floor that is this many times the errors that the steps made.
_AMPLIFIED = 10
_DIFFERENCE = 1e-5  # the step of a difference in z, as a share of the size of Z


@dataclass(frozen=True)
class Space:
    """What a run works with. `finer_rule` is used on the probes alone."""

    coordinates: Coordinates
    monomials: Monomials
    rule: Rule
    finer_rule: Rule
    seed: int

    def seconds_per_step(self, problem: Problem, scheme: Scheme) -> float:
        """The time of a step, roughly, on one core of a laptop: the basis and X are evaluated at every outcome.

        It is a fixed model, so that what it decides is the same everywhere.
        """
        outcomes = point_count(self.monomials) * len(self.rule.nodes) + PROBES * len(self.finer_rule.nodes)
        columns = problem.n
        if scheme.takes_later:  # Z_{i+1} is read too
            columns += problem.n * self.coordinates.count
        seconds_per_value = 1e-10 * self.monomials.size + 1e-8 * problem.d
        return 0.005 + outcomes * (1 + columns) * seconds_per_value


class CubatureRun(QuadratureRun):
    """`points` are those of the latest slice. `floor` and `warning` hold once the run has ended."""

    def __init__(self, problem: Problem, scheme: Scheme, steps: int, space: Space) -> None:
        super().__init__(problem, scheme, steps)
        self.space = space
        self._noise = np.random.default_rng(space.seed)
        brownian = BrownianPath(
            [PathGroup(f"cubature {space.seed}", _PATHS)], problem.k, self.grid.fixed(steps), [steps]
        )
        self._paths = backward_paths(problem, steps, brownian, self.forward)
        self._errors = ErrorAccount(scheme.takes_later, scheme.takes_later and inherits_z(problem, scheme))
        self._y_spread = 0.0  # of the latest slice

    @property
    def floor(self) -> ErrorBound:
        return self._errors.floor

    def terminal(self) -> Slice:
        x = self._place_points(self.problem.horizon)
        y = self.terminal_values(x)
        self._g_error = self.points.fit(y).error
        return Slice(self.steps, x, y, None)

    def step(self, later: Slice) -> Slice:
        """Take the step at new points, and again by the finer rule at the probes among them, to measure its error."""
        table = self.table_function(later)
        x = self._place_points(self.t)
        current = self._apply(later, table, x, self.space.rule)
        by_finer_rule = self._apply(later, table, x[-PROBES:], self.space.finer_rule)
        self._measure_errors(current, by_finer_rule)
        if current.index == 0 and self.floor.total > _HIGH_FLOOR * self.floor.size:
            self.warning = (
                f"{self.cause_of_floor}: its error may be as large as {self.floor.total:.2g}. "
                "Use a larger basis, or the regression engine."
            )
        return current

    @property
    def cause_of_floor(self) -> str:
        """The likeliest reason why the floor is high, as the start of a sentence."""
        made = self._errors.made
        if self.problem.is_reflected:
            return "The kink at the obstacle is too rough for the cubature engine"
        if self.floor.y > _AMPLIFIED * sum(made):
            return "f amplifies the cubature engine's errors"
        if self._g_error > max(made) / 2:
            return "g is too rough for the cubature engine, or varies in too many directions"
        if self.scheme.kind == "taming":
            return "f or its taming is too rough for the cubature engine"
        return "f is too rough for the cubature engine"

    def findings(self) -> dict[str, Any]:
        return super().findings() | {"y0_error_parts": {"cubature": self.floor.y}}

    def interpolant(self, current: Slice, values: Array) -> Function:
        if current.index == 0:
            return only_at(self.problem.start, values[0])
        return self._fit(values)

    def span(self, current: Slice) -> tuple[float, float]:
        """The range of Y on the simulated paths. The points lie much further out than X goes."""
        y_function = self.functions(current)[0]
        values = y_function(self._sample)
        return float(values.min()), float(values.max())

    def _place_points(self, t: float) -> Array:
        """Move the simulated paths back to time t, and return the points for that time."""
        self._sample, _ = next(self._paths)
        if t == 0:
            return self.problem.start[None]
        self.points = FitPoints(self.space.coordinates, self.space.monomials, self.space.seed, t, self._sample)
        return self.points.x

    def _fit(self, values: Array) -> Fit:
        """The fit on the latest points, which allows for the error that Y already has."""
        known_error = 0.0
        if self._y_spread:
            known_error = self._errors.y_error / self._y_spread
        return self.points.fit(values, known_error)

    def _apply(self, later: Slice, table: Function, x: Array, rule: Rule) -> Slice:
        """The scheme's step at the states `x`, with E_i by the `rule`. `table` gives the later values at any state."""
        t = self.t
        if self.space.coordinates.features:
            noise_at = self._noise_in_own_frames(rule, x)
        else:
            noise_at = self._noise_in_one_frame(rule, x)

        def outcomes(rows: slice) -> tuple[Array, Callable[[], Array], Expectation]:
            dw, expectation = noise_at(rows)
            later_x = self.forward.advance(self.problem, t, x[rows], self.h, dw)
            return table(later_x), lambda: later_x, expectation

        return self.apply(later, x, len(rule.nodes) * self.problem.d // 4 + 1, outcomes)

    def _noise_in_one_frame(self, rule: Rule, x: Array) -> Callable[[slice], tuple[Array, Expectation]]:
        """A function from rows of `x` to their ΔW and their E_i, where all states share the axes of the rule."""
        dw = math.sqrt(self.h) * rule.nodes @ self.space.coordinates.frame.T
        weights = self._weights_for_z(rule, dw)

        def noise_at(rows: slice) -> tuple[Array, Expectation]:
            return dw[:, None], FiniteExpectation(rule.probabilities, weights, len(x[rows]))

        return noise_at

    def _noise_in_own_frames(self, rule: Rule, x: Array) -> Callable[[slice], tuple[Array, Expectation]]:
        """A function from rows of `x` to their ΔW and their E_i, where the rule's axes follow the features."""
        frames = math.sqrt(self.h) * self._frames(x)

        def noise_at(rows: slice) -> tuple[Array, Expectation]:
            dw = (rule.nodes @ frames[rows].swapaxes(1, 2)).swapaxes(0, 1)  # (nodes, states, k)
            return dw, self.expectation(rule, dw, len(x[rows]))

        return noise_at

    def _frames(self, x: Array) -> Array:
        """Orthonormal directions of ΔW at each state, of shape (states, k, features + 1).

        The first ones move the features. The last is random, and stands for the rest, which acts through its length.
        """
        k = self.problem.k
        random_direction = self._noise.choice([-1.0, 1.0], (len(x), 1, k)) * self._noise.uniform(0.9, 1, k)
        directions = np.concatenate([self.space.coordinates.directions(self.t, x), random_direction], axis=1)
        orthonormal, _ = np.linalg.qr(directions.swapaxes(1, 2))
        return orthonormal

    def _weights_for_z(self, rule: Rule, dw: Array) -> Array:
        """The scheme's H at the nodes `dw`, for Z = E[Y H].

        A capped H has kinks that the rule cannot follow. So a term linear in ΔW is added, which gives E[ΔW H*] its true
        value. That is I for H = ΔW / h, plus the effect of the cap, which is measured on many quasi-random points.
        """
        weights = self.scheme.weights(dw, self.h)
        if self.scheme.increments == "gaussian":
            return weights
        k = self.problem.k
        many = math.sqrt(self.h) * normal_points(_POINTS_FOR_H, k, self.space.seed + len(dw))
        effect_of_cap = many.T @ (self.scheme.weights(many, self.h) - many / self.h) / len(many)
        true_moment = np.eye(k) + effect_of_cap
        moment_by_rule = (dw.T * rule.probabilities) @ weights
        return weights + dw @ (true_moment - moment_by_rule) / self.h

    def _measure_errors(self, current: Slice, by_finer_rule: Slice) -> None:
        """Measure this step's errors at the probes, and add them to the bound."""
        assert current.z is not None
        assert by_finer_rule.z is not None
        y = current.y[-PROBES:]
        z = current.z()[-PROBES:]
        if current.index == 0:  # there is one point, and nothing is fitted
            weights = np.ones(1)
            of_fit = Norms(0.0, 0.0)
        else:
            weights = self.points.probe_weights
            y_fit = self._fit(current.y)
            kept_error = sum(self._fit(value).error for value in current.kept.values())
            of_fit = Norms(y_fit.error + self.h * kept_error, self._fit(current.z()).error)
            self._y_spread = y_fit.spread
        of_rule = Norms(
            root_mean_square(y - by_finer_rule.y, weights) / _SEEN_SHARE,
            root_mean_square(z - by_finer_rule.z(), weights) / _SEEN_SHARE,
        )
        size = Norms(root_mean_square(y, weights), root_mean_square(z, weights))
        slopes = self._slopes(by_finer_rule.x, y, z, weights)
        self._errors.add_step(self.h, slopes, of_rule, of_fit, size)

    def _slopes(self, x: Array, y: Array, z: Array, weights: Array) -> Slopes:
        """The slopes of f at these values, averaged with the `weights`."""
        problem = self.problem
        t = self.t
        # An error in y grows at most at the largest eigenvalue of the symmetric part of ∂f/∂y.
        jacobian = np.nan_to_num(problem.parts.jacobian(t, x, y, z), posinf=0, neginf=0)
        largest_eigenvalues = np.linalg.eigvalsh(jacobian + jacobian.swapaxes(-1, -2))[..., -1]
        in_y = float((weights * largest_eigenvalues).sum()) / 2

        # The mean square of the slope along random signs is that of the gradient.
        step = _DIFFERENCE * (root_mean_square(z, weights) or 1.0)
        signs = self._noise.choice([-1.0, 1.0], z.shape)
        slope = forward_quotient(lambda nudged_z: problem.f(t, x, y, nudged_z), z, signs, step, problem.f(t, x, y, z))
        in_z = root_mean_square(np.nan_to_num(slope, posinf=0, neginf=0), weights)
        return Slopes(max(in_y, 0.0), in_z)
