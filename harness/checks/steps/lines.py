"""Take whole steps of any scheme, with its stages and history, on a few points and with no engine.

Y, Z and the kept values are functions of one number: w, the Brownian motion along one direction. They are known at a
few nodes, and are of so simple a kind that interpolation between the nodes is exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Counts, Driver
from harness.model.schemes.finite_expectation import FiniteExpectation, means
from harness.model.schemes.later import Kept, Later
from harness.model.schemes.probes import starting_count
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.substeps import by_substeps, substep_times

Exact = Callable[[float], tuple[Array, Array]]  # Y and Z on a line, as a function of t

# A scheme that keeps values is led through this many steps at least, since it need not say how long its history is.
_STARTING_STEPS = 10
_GAUSS_HERMITE_NODES = 14


class State(NamedTuple):
    """All that one step hands to the next, at each point of a line."""

    y: Array
    z: Array
    kept: Kept


@dataclass(frozen=True)
class Line:
    """Points, and the way to move functions on them by an increment of w.

    Attributes
    ----------
    x
        The states, (groups, nodes, cases, d). Values run over these points in this order, along one axis.
    interpolation
        From Q increments of w, the weights (Q, groups, nodes, nodes) that give a function's values at the moved nodes.
    """

    x: Array
    interpolation: Callable[[Array], Array]

    @property
    def states(self) -> Array:
        """The states as a scheme sees them, (points, d)."""
        return self.x.reshape(-1, self.x.shape[-1])

    def moved(self, values: Array, weights: Array) -> Array:
        """Values (points, ...) at each outcome, (Q, points, ...), by the `weights` of the interpolation."""
        groups, nodes = self.x.shape[:2]
        at_outcomes = weights @ values.reshape(groups, nodes, -1)
        return at_outcomes.reshape(len(weights), *values.shape)


def constant_line(states: Array) -> Line:
    """For functions that do not depend on w. Each of the `states`, (cases, d), has one node."""
    return Line(states[None, None], lambda increments: np.ones((len(increments), 1, 1, 1)))


def affine_line(states: Array, spacing: float) -> Line:
    """For functions that are affine in w. Each of the `states` has nodes at w = 0 and at w = `spacing`."""

    def interpolation(increments: Array) -> Array:
        shares = increments[:, None] / spacing + np.array([0.0, 1.0])
        return np.stack([1 - shares, shares], axis=-1)[:, None]

    return Line(np.stack([states, states])[None], interpolation)


def phases(nodes: int) -> Array:
    """Equally spaced angles that cover a circle."""
    return 2 * np.pi * np.arange(nodes) / nodes


def periodic_line(x: Array, wave_numbers: Array) -> Line:
    """For trigonometric polynomials in κ w, with one wave number κ for each group. The nodes are odd in number."""
    return Line(x, partial(_dirichlet_kernel, phases(x.shape[1]), wave_numbers))


def _dirichlet_kernel(angles: Array, wave_numbers: Array, increments: Array) -> Array:
    """Σ_m cos(m (θ_i + κ Δw − θ_j)) / M over |m| < M/2, for M nodes at the angles θ."""
    turns = np.multiply.outer(increments, wave_numbers)
    gaps = turns[..., None, None] + np.subtract.outer(angles, angles)
    modes = np.arange(1, len(angles) // 2 + 1)
    return (1 + 2 * np.cos(gaps[..., None] * modes).sum(axis=-1)) / len(angles)


@cache
def direction(k: int) -> Array:
    """The unit vector along which W moves. Its components differ, so that a step which confuses them shows it."""
    vector = np.linspace(1, 2, k)
    return vector / np.linalg.norm(vector)


@cache
def _standard_normal() -> tuple[Array, Array]:
    """The nodes and probabilities of a Gauss–Hermite rule."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_GAUSS_HERMITE_NODES)
    return nodes, weights / weights.sum()


class Stepping:
    """Whole steps of length h on a line, one after another, that end at the time `end`. `counts` has their work."""

    def __init__(self, problem: Problem, scheme: Scheme, line: Line, h: float, end: float) -> None:
        self.problem = problem
        self.scheme = scheme
        self.line = line
        self.h = h
        self.end = end
        self.counts = Counts()
        self._flat = by_substeps(problem, scheme)
        self._first = 0  # how many steps before the end the run began
        self._weights: dict[float, Array] = {}

    def start(self, exact: Exact, steps_left: int) -> State:
        """The state with `steps_left` steps to go. Its history is made from the `exact` Y and Z at each time."""
        kept: Kept = {}
        if self.scheme.takes_later:
            self._first = steps_left + max(_STARTING_STEPS, starting_count(self.problem, self.scheme))
            for left in range(self._first, steps_left, -1):
                kept = self.step(State(*exact(self.time(left)), kept), left).kept
                if not kept:  # there is no history to make
                    break
        else:
            self._first = steps_left
        return State(*exact(self.time(steps_left)), kept)

    def on(self, line: Line) -> "Stepping":
        """The same run, to be continued on another line."""
        other = Stepping(self.problem, self.scheme, line, self.h, self.end)
        other._first = self._first
        return other

    def time(self, steps_left: int) -> float:
        """The time from which so many steps lead to the end."""
        return self.end + steps_left * self.h

    def step(self, state: State, steps_left: int) -> State:
        """One whole step from the `state` that has `steps_left` steps to go."""
        whole_times = self.end + self.h * np.arange(steps_left - 1, self._first + 1)
        times = substep_times(self.scheme, whole_times)
        for index in reversed(range(self.scheme.substeps)):
            state = self._substep(state, times[index:])
        return state

    def _substep(self, state: State, times: Array) -> State:
        """The step from times[1] back to times[0]."""
        t = float(times[0])
        span = float(times[1] - times[0])
        nodes, probabilities = _standard_normal()
        increments = math.sqrt(span) * nodes
        dw = np.multiply.outer(increments, direction(self.problem.k))
        if span not in self._weights:
            self._weights[span] = self.line.interpolation(increments)
        moved = partial(self.line.moved, weights=self._weights[span])

        x = self.line.states
        later = None
        if self._flat.takes_later:
            later_f = Driver(self.problem, self.problem.stable_step(t, x, span, dw[:, None]), self.counts)
            kept = {name: moved(value) for name, value in state.kept.items()}
            later = Later(later_f, moved(state.z), kept, times[1:])
        E = FiniteExpectation(probabilities, self.scheme.weights(dw, span), len(x))
        f = Driver(self.problem, x, self.counts)
        y, z, returned = self._flat.step_and_keep(f, t, moved(state.y), span, E, later)
        return State(y, z, means(returned, E, (len(nodes), len(x))))
