"""Steps of a scheme on a small made-up input, from which the dry run and the probes learn how it behaves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.model.problems.problem import Problem
from harness.model.schemes.driver import Driver
from harness.model.schemes.finite_expectation import FiniteExpectation, means
from harness.model.schemes.later import Kept, Later
from harness.model.schemes.scheme import Scheme
from harness.model.schemes.substeps import by_substeps

USUAL_STEPS = 64
_FEWEST_STEPS = 4
OUTCOMES = 5
# The size of Y_{i+1} at each point: an exact zero, and sizes on both sides of any usual taming radius.
_SIZES = (0, 0.1, 0.5, 1, 2, 5, 12)
_POINTS = len(_SIZES)


@dataclass
class Trial:
    """A made-up input to a step. Every trial picks from the same table of 5 outcomes at 7 points, so two compare.

    A scheme with stages or a history is tried by its substeps.

    Attributes
    ----------
    points, outcomes
        Which of the table's points and outcomes to use, in order. The outcomes are equally likely.
    impossible
        Further outcomes with probability zero, as multiples of the table's first. They come before the others.
    time, steps
        The step lies on an even grid of so many `steps`. `time` is 0 for the first and 1 for the last.
    """

    problem: Problem
    scheme: Scheme
    points: Sequence[int] = range(_POINTS)
    outcomes: Sequence[int] = range(OUTCOMES)
    impossible: Sequence[float] = ()
    time: float = 0.5
    steps: int = USUAL_STEPS

    def __post_init__(self) -> None:
        problem = self.problem
        # So many substeps get a scheme past its start.
        self.length = max(_FEWEST_STEPS, (self.scheme.starting_values or 0) + 2) * self.scheme.substeps
        self._stepper = by_substeps(problem, self.scheme)
        points = list(self.points)
        self.h = problem.horizon / self.steps
        self.t = self.h * round(self.time * (self.steps - 1))

        noise = np.random.default_rng(0)
        signs = noise.choice([-1.0, 1.0], (OUTCOMES, _POINTS, problem.n))
        scatter = noise.uniform(0.8, 1, (OUTCOMES, _POINTS, 1))
        y = self._chosen_outcomes(np.array(_SIZES)[:, None] * signs * scatter)
        dw = self._chosen_outcomes(np.sqrt(self.h) * noise.normal(size=(OUTCOMES, problem.k)))

        self.f = Driver(problem, problem.typical_states[-1, points])
        self.y = problem.on_domain(y[:, points])  # Y_{i+1}
        self.z = self.y[..., None] * noise.uniform(-1, 1, problem.k)  # Z_{i+1}
        is_possible = np.arange(len(y)) >= len(self.impossible)
        probabilities = is_possible / len(self.outcomes)
        self.E = FiniteExpectation(probabilities, self.scheme.weights(dw, self.h), len(points))

    def results(self) -> Array:
        """Y_i and Z_i of one step, or of a few for a multistep scheme: (points, steps, n, 1 + k), with Y first."""
        count = self.length if self.scheme.takes_later else 1
        kept: Kept = {}
        results = []
        for taken in range(count):
            y, z, returned = self.step(kept, taken)
            kept = self.handed_on(returned)
            results.append(np.concatenate([y[..., None], z], axis=-1))
        return np.stack(results, axis=1)

    def step(self, kept: Kept, taken: int) -> tuple[Array, Array, Kept]:
        """Y_i, Z_i and the values to keep, from a step that follows `taken` others, which left `kept`."""
        later_f = Driver(self.problem, self._at_each_outcome(self.f.x))
        later_times = self.t + self.h * np.arange(1, taken + 2)
        later = Later(later_f, self.z, kept, later_times)
        y = self._stepper.start(self.f, self.y, self.h)
        return self._stepper.step_and_keep(self.f, self.t, y, self.h, self.E, later)

    def handed_on(self, kept: Kept) -> dict[str, Array]:
        """The values that a step kept, as the grid would give them to the next step if X stood still."""
        known_now = means(kept, self.E, self.y.shape[:2])
        return {name: self._at_each_outcome(value) for name, value in known_now.items()}

    def _chosen_outcomes(self, table: Array) -> Array:
        """From a table with a row for each outcome, the impossible rows and then the chosen ones."""
        impossible = np.multiply.outer(self.impossible, table[0])
        return np.concatenate([impossible, table[list(self.outcomes)]])

    def _at_each_outcome(self, value: Array) -> Array:
        return np.broadcast_to(value, (len(self.y), *value.shape))
