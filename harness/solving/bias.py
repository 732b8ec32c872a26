"""Whether an engine's E_i is biased, told from three cases in which a scheme has no time error at all.

Under Euler's step, s = a·(X − x0) moves by a Gaussian with mean h a·b and variance h ‖σ*a‖². So E_i[s^p] and
E_i[s^p H] are known at t_{i+1}, for p = 0, 1 and 2. The probing scheme takes the engine's E_i[Y_{i+1}] and subtracts
the known growth of s^p. With an exact E_i it then gives Y_i = s^p at every step, whatever b, σ and N are.
"""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.decorators import stepper
from harness.model.schemes.driver import Driver
from harness.model.schemes.scheme import Expectation, Scheme
from harness.series import CLEARANCE
from harness.solving.backward import march
from harness.solving.engine import Engine
from harness.solving.explosions import Explosion
from harness.solving.runs import start_run
from harness.solving.threads import single_threaded_blas

MOMENTS = ("constants", "the mean of X", "the variance of X")  # by the power p
_STEP_COUNTS = (4, 16, 64)
# Of the size of s^p. A rate study calls errors a hundred times as large exact.
_NEGLIGIBLE = 1e-6
# An error of order ½ halves when N grows fourfold. This leaves it a little room.
_LEAST_FALL = 1.9
_REPLICAS = 6


@dataclass(frozen=True)
class Bias:
    """Errors in one moment that neither vanish with h nor lie within the engine's floor."""

    power: int
    errors: list[float]  # at each of the step counts, as shares of the size of s^p

    def __str__(self) -> str:
        seen = ", ".join(f"{error:.2g} at N = {n}" for error, n in zip(self.errors, _STEP_COUNTS, strict=True))
        return (
            f"its E_i is biased on {MOMENTS[self.power]}. Where an exact one has no error, its relative error is "
            f"{seen}, which neither falls with h nor lies within the change that `refined` makes"
        )


def find_bias(engine: Engine, problem: Problem) -> Bias | None:
    """The bias in the lowest moment of this problem's X that shows one."""
    for power in range(len(MOMENTS)):
        bias = moment_bias(engine, problem, power)
        if bias is not None:
            return bias
    return None


def moment_bias(engine: Engine, problem: Problem, power: int) -> Bias | None:
    """An engine may err if its error vanishes with h, as a tree's does, or if it can measure that error itself."""
    probe = _Probe(problem, power)
    finest = _STEP_COUNTS[-1]
    signed = probe.errors(engine, finest)
    error = float(np.linalg.norm(signed))
    if error <= _NEGLIGIBLE:
        return None
    errors = [float(np.linalg.norm(probe.errors(engine, steps))) for steps in _STEP_COUNTS[:-1]] + [error]
    if np.isfinite(error):
        if all(coarse >= _LEAST_FALL * fine for coarse, fine in pairwise(errors)):
            return None
        if error <= CLEARANCE * _floor(probe, engine, signed):
            return None
    return Bias(power, errors)


def _floor(probe: "_Probe", engine: Engine, signed: Array) -> float:
    """The error that the engine owns up to at the finest level: its sampling noise, and what refining it changes."""
    finest = _STEP_COUNTS[-1]
    floor = 0.0
    refined = engine.refined(probe.problem)
    if refined is not None:
        floor += float(np.linalg.norm(probe.errors(refined, finest) - signed))
    if engine.is_sampled:
        others = [probe.errors(engine.replica(number), finest) for number in range(1, _REPLICAS)]
        floor += float(np.linalg.norm(np.std([signed, *others], axis=0, ddof=1)))
    return floor


class _Probe:
    """The problem with Y_T = s^p and no driver, and the scheme that carries s^p back exactly."""

    def __init__(self, problem: Problem, power: int) -> None:
        self._power = power
        drift = problem.drift
        diffusion = problem.diffusion
        if problem.is_coupled:  # the probe has a Y of its own, which must not move X
            drift = problem.at_first_guess.b
            diffusion = problem.at_first_guess.sigma
        if problem.has_fast_drift:  # the probe takes Euler's step, which would explode
            drift = "0"
        # Unequal weights, so that no coordinate and no covariance cancels.
        direction = 1 / np.sqrt(np.arange(1, problem.d + 1))
        moves = (problem.typical_states[-1] - problem.start) @ direction
        self._direction = direction / (np.sqrt(np.mean(moves**2)) or 1.0)  # s then has size 1 at the horizon
        self.problem = problem.replace(
            driver="0",
            drift=drift,
            diffusion=diffusion,
            dimension=problem.d,
            terminal=self._terminal_formula(problem),
            solution=None,
            manufacture=False,
            obstacle=None,
            exercise=None,
            features=None,
            degree=None,
            domain=(-np.inf, np.inf),
        )
        self._scheme: Scheme = stepper(self._step, name="the probe", forward="euler")

    def errors(self, engine: Engine, steps: int) -> Array:
        """The signed errors in Y0 and in √T Z0, side by side. They are infinite if the run explodes."""
        problem = self.problem
        try:
            with single_threaded_blas():
                (first,) = deque(march(start_run(engine, problem, self._scheme, steps)), maxlen=1)
        except Explosion:
            return np.full(1 + problem.k, np.inf)
        assert first.z is not None
        _, mean, loading = self._one_step(0.0, problem.start[None], problem.horizon / steps)
        true_y = 0.0**self._power
        true_z = self._power * mean ** max(self._power - 1, 0) * loading  # Stein's lemma: E[φ(s) H] = E[φ'(s)] σ*a
        z_error = np.sqrt(problem.horizon) * (first.z()[0] - true_z)
        return np.concatenate([first.y[0] - true_y, z_error.ravel()])

    def _terminal_formula(self, problem: Problem) -> str:
        pairs = zip(self._direction.tolist(), problem.start.tolist(), strict=True)
        terms = [f"({weight!r}) * (x{j} - ({start!r}))" for j, (weight, start) in enumerate(pairs, start=1)]
        return f"({' + '.join(terms)})^{self._power}"

    def _one_step(self, t: float, x: Array, h: float) -> tuple[Array, Array, Array]:
        """s at the states `x`, its mean a step later, and σ*a, by which ΔW moves it."""
        problem = self.problem
        s = ((x - problem.start) @ self._direction)[..., None]
        mean = s + h * (problem.b(t, x) @ self._direction)[..., None]
        return s, mean, self._direction @ problem.sigma(t, x)

    def _step(self, f: Driver, t: float, y: Array, h: float, E: Expectation) -> tuple[Array, Array]:
        s, mean, loading = self._one_step(t, f.x, h)
        later_moment = mean**self._power
        if self._power == 2:
            later_moment = later_moment + h * (loading**2).sum(axis=-1, keepdims=True)
        growth = later_moment - s**self._power
        return E(y) - growth, E.times_increment(y)
