"""One step of a scheme on a finite law, where conditional expectations are exact sums.

The law of Y_{i+1} is y + z · shape, so the search for a worst (y, z) is a search over distributions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.checks.statements.inequality import Inequality, Inputs, Setting, Sides
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.checks.statements.times import times_at
from harness.model.schemes.dry_run import FiniteExpectation

# Relative error allowed in a step, which may end an iteration at a tolerance.
STEP_ROUNDING = 1e-10
# Below h = 2^−29, that error would hide a term of order h.
STEP_OCTAVES = (3, 6, 11, 18, 23, 29)
_STEP_CODE = "E = FiniteExpectation(p, H, 1)\nY_i, Z_i = scheme.step(f, t, Y, h, E)\n"


@dataclass(frozen=True)
class Law:
    """Q outcomes. `noise` is √h H: it is centred, with variance Λ in each direction that it spans."""

    probabilities: Array  # (Q,)
    noise: Array  # (Q, d)
    variance: float  # Λ
    shape: Array  # (Q, d), zero for the first outcome

    def mean(self, values: Array) -> Array:
        return np.tensordot(self.probabilities, values, 1)

    def mean_square(self, values: Array) -> Array:
        """E‖values‖² at each point."""
        return self.mean(squared(values))

    def expectation(self, h: float, points: int) -> FiniteExpectation:
        return FiniteExpectation(self.probabilities, self.noise / h**0.5, points)


def squared(values: Array) -> Array:
    return np.sum(values * values, axis=-1)


@lru_cache(maxsize=256)
def finite_law(d: int, number: int) -> Law:
    """The law with that number: two to five outcomes, of which the last is rare in every other law."""
    noise = np.random.default_rng(number)
    count = 2 + number // 2 % 4
    weights = noise.uniform(0.3, 1, count)
    weights[-1] *= 10 ** noise.uniform(-3, -1) if number % 2 else 1
    probabilities, rank = weights / weights.sum(), min(d, count - 1)
    # Orthonormal to √p and to each other, hence centred and uncorrelated.
    root = np.sqrt(probabilities)[:, None]
    white = np.linalg.qr(np.hstack([root, noise.normal(size=(count, rank))]))[0][:, 1:] / root
    frame = np.linalg.qr(noise.normal(size=(d, rank)))[0].T
    variance = float(min(noise.uniform(0.5, 1.5), 1))
    shape = noise.normal(size=(count, rank)) @ frame
    shape[0] = 0
    return Law(probabilities, variance**0.5 * white @ frame, variance, shape)


def random_laws(case: SchemeOnProblem, h: float | None) -> Sequence[Setting]:
    """A few laws, which take turns with the times so that each of both is used."""
    first, times = 8 * int(case.noise("laws").integers(2**20)), times_at(case, h)
    if not case.is_taming and h is not None:  # such a step is dear: it gets the ends and two times between
        times = (*times[:5:2], *times[3:4]) if not case.thorough else times
    numbers = range(32) if case.thorough else (0, 1, 4, 7)
    count = max(len(numbers), len(times))
    return [Setting(times[k % len(times)], law=first + numbers[k % len(numbers)]) for k in range(count)]


def law_of(inputs: Inputs) -> Law:
    return finite_law(inputs.case.problem.k, inputs.setting.law)


def outcomes(inputs: Inputs, y: Array, z: Array) -> Array:
    """Y_{i+1}, of shape (Q, points, n), on the domain."""
    values = y.astype(float) + np.einsum("pnd,qd->qpn", z.astype(float), law_of(inputs).shape)
    return inputs.case.problem.on_domain(values)


def advance(inputs: Inputs, values: Array) -> tuple[Array, Array]:
    """(Y_i, Z_i) from the outcomes of Y_{i+1}."""
    expectation = law_of(inputs).expectation(inputs.step, values.shape[1])
    return inputs.scheme.step(inputs.f, inputs.t, values, inputs.step, expectation)


def step_inputs(inputs: Inputs, **values: Array) -> dict[str, Any]:
    """What a step's snippet reads."""
    law = law_of(inputs)
    return {"t": inputs.t, "p": law.probabilities, "H": law.noise / inputs.step**0.5, **values}


def step_inequality(
    symbol: str,
    text: str,
    code: str,
    sides: Callable[[Inputs], Sides],
    named: Callable[[Inputs], dict[str, Any]] = lambda at: step_inputs(at, Y=outcomes(at, at.y, at.z)),
    varies: tuple[str, ...] = ("z",),
) -> Inequality:
    """An inequality on a full step. Its `code` finds the step taken, with the results in Y_i and Z_i."""
    return Inequality(symbol, text, _STEP_CODE + code, sides, varies, random_laws, named, costly=True)


def laws_searched(case: SchemeOnProblem, reach: float, octave: float) -> str:
    count = len({setting.law for setting in random_laws(case, None)})
    return f"h ≥ {case.step(octave):.0e}, {count} finite laws, outcomes up to {2.0**reach:.0e}"
