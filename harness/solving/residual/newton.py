"""Y0 after one Newton step on the equation, with what limits its accuracy."""

import math
from dataclasses import dataclass, field

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.solving.residual.approximation import Approximation, graded_times
from harness.solving.residual.batch import SPANS, Batch, run_batch

# A batch keeps a few numbers for each path and step, and a few vectors for each path.
_MOST_PATH_STEPS, _MOST_COORDINATES = 2**20, 2**17
_STEPS_IN_A_PERIOD = 2
_STREAM = 0x7E57  # sets these random numbers apart from any that a run draws from the same seed


@dataclass(frozen=True)
class NewtonStep:
    """The result on one time grid and one sample. Its numbers are NaN if the paths or the driver overflowed."""

    steps: int
    paths: int
    y0: Array  # with the terms of second order added
    standard_error: float
    carriers: float  # in effect, how many pairs of paths carry the variance
    second_order: float  # the size of those terms, which are only roughly known
    batches: list[Batch] = field(repr=False)

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.standard_error + self.second_order)

    def mean_of(self, name: str) -> Array:
        """The mean over the batches of one of their fields."""
        return np.mean([getattr(batch, name) for batch in self.batches], axis=0)


def enough_steps(problem: Problem, steps: int) -> int:
    """`steps`, doubled until there are a few for each period between exercise dates."""
    while steps < _STEPS_IN_A_PERIOD * (len(problem.period_ends) - 1):
        steps *= 2
    return steps


def newton_step(
    problem: Problem, approximation: Approximation, steps: int, paths: int, seed: int = 0, move_law: bool = True
) -> NewtonStep:
    """Correct the approximation's Y0 by one Newton step, estimated on about `paths` new paths of `steps` steps.

    Both must be multiples of 2 × `SPANS`. The steps are doubled until each period between exercise dates can have a
    few. With `move_law` the paths get the drift σ ∂f/∂z, which lowers the variance. Without, they follow X itself.
    """
    steps = enough_steps(problem, steps)
    problem = problem.frozen(approximation.y, approximation.z)
    noise = np.random.default_rng([_STREAM, seed, steps, paths])
    times = graded_times(problem.horizon, steps, problem.period_ends[1:-1])
    widest = max(problem.d, problem.n * problem.n * problem.k)
    at_once = min(paths, _MOST_PATH_STEPS // (steps * problem.n**2), _MOST_COORDINATES // widest)
    twins = SPANS * max(at_once // (2 * SPANS), 1)
    with np.errstate(all="ignore"):
        count = math.ceil(paths / (2 * twins))
        batches = [run_batch(problem, approximation, times, twins, noise, move_law) for _ in range(count)]
        samples = np.concatenate([batch.y0_by_twins for batch in batches])
        second_order = np.mean([batch.second_order for batch in batches], axis=0)
        standard_error, carriers = _noise_of_mean(samples)
        return NewtonStep(
            steps=steps,
            paths=2 * len(samples),
            y0=samples.mean(axis=0) + second_order.sum(axis=0),
            standard_error=standard_error,
            carriers=carriers,
            second_order=sum(math.hypot(*by_cause) for by_cause in second_order),
            batches=batches,
        )


def _noise_of_mean(samples: Array) -> tuple[float, float]:
    """The standard error of the mean of the rows, as the length of a vector, and how many rows carry the variance."""
    count = len(samples)
    deviations = samples - samples.mean(axis=0)
    unit = float(np.abs(deviations).max())  # scaled, so that no square overflows
    if unit == 0:
        return 0.0, count
    squares = ((deviations / unit) ** 2).sum(axis=1)
    shares = squares / squares.sum()
    return unit * math.sqrt(squares.sum() / (count * (count - 1))), float(1 / (shares**2).sum())
