"""One step of a scheme on a finite law, where conditional expectations are exact sums.

Outcome q of Y_{i+1} is y + z · shape[q], so the search for a worst (y, z) is a search over distributions.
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
from harness.model.schemes.finite_expectation import FiniteExpectation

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
        """E[values] at each point, for values with the outcomes along their first axis."""
        return np.tensordot(self.probabilities, values, 1)

    def mean_square(self, values: Array) -> Array:
        """E‖values‖² at each point."""
        return self.mean(squared(values))

    def expectation(self, h: float, points: int) -> FiniteExpectation:
        """The E_i that a scheme's step is given, with H = noise/√h."""
        return FiniteExpectation(self.probabilities, self.noise / h**0.5, points)


def squared(values: Array) -> Array:
    """‖values‖², along the last axis."""
    return np.sum(values * values, axis=-1)


@lru_cache(maxsize=256)
def finite_law(d: int, number: int) -> Law:
    """The law with that number, for d Brownian motions: two to five outcomes, the last of them rare if it is odd."""
    random = np.random.default_rng(number)
    count = 2 + number // 2 % 4
    weights = random.uniform(0.3, 1, count)
    if number % 2:
        weights[-1] *= 10 ** random.uniform(-3, -1)
    probabilities = weights / weights.sum()

    # Q outcomes carry at most Q − 1 uncorrelated centred variables.
    rank = min(d, count - 1)
    # Columns that are orthonormal to √p and to each other become, divided by √p, centred and of unit covariance.
    root_p = np.sqrt(probabilities)[:, None]
    orthonormal, _ = np.linalg.qr(np.hstack([root_p, random.normal(size=(count, rank))]))
    white = orthonormal[:, 1:] / root_p
    # Lay them along random orthonormal directions of the d dimensions.
    frame, _ = np.linalg.qr(random.normal(size=(d, rank)))
    variance = float(min(random.uniform(0.5, 1.5), 1))  # half of the laws have Λ = 1
    noise = variance**0.5 * white @ frame.T

    shape = random.normal(size=(count, rank)) @ frame.T
    shape[0] = 0
    return Law(probabilities, noise, variance, shape)


def random_laws(case: SchemeOnProblem, h: float | None) -> Sequence[Setting]:
    """The settings of a full step: a few laws, which take turns with the times so that each of both is used."""
    # The number of a law, modulo 8, fixes how many outcomes it has and whether one is rare.
    first_law = 8 * int(case.noise("laws").integers(2**20))
    offsets: Sequence[int] = (0, 1, 4, 7)
    times = times_at(case, h)
    if case.thorough:
        offsets = range(32)
    elif not case.is_taming and h is not None:  # such a step is dear: it gets the ends and two times between
        times = (*times[:5:2], *times[3:4])
    count = max(len(offsets), len(times))
    return [Setting(times[k % len(times)], law=first_law + offsets[k % len(offsets)]) for k in range(count)]


def law_of(inputs: Inputs) -> Law:
    """The law that the setting of the inputs names."""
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
    """The variables that the snippet of a step reads: t, the probabilities p, the increments H, and `values`."""
    law = law_of(inputs)
    return {"t": inputs.t, "p": law.probabilities, "H": law.noise / inputs.step**0.5, **values}


def _with_outcomes(inputs: Inputs) -> dict[str, Any]:
    """The variables of a snippet that takes one step from the outcomes Y."""
    return step_inputs(inputs, Y=outcomes(inputs, inputs.y, inputs.z))


def step_inequality(
    symbol: str,
    text: str,
    code: str,
    sides: Callable[[Inputs], Sides],
    named: Callable[[Inputs], dict[str, Any]] = _with_outcomes,
    varies: tuple[str, ...] = ("z",),
) -> Inequality:
    """An inequality on a full step. Its `code` finds the step taken, with the results in Y_i and Z_i."""
    return Inequality(symbol, text, _STEP_CODE + code, sides, varies, random_laws, named, costly=True)


def laws_searched(case: SchemeOnProblem, reach: float, octave: float) -> str:
    """The range of a search on full steps, in words: down to h = 2^−octave, and outcomes up to 2^reach."""
    count = len({setting.law for setting in random_laws(case, None)})
    return f"h ≥ {case.step(octave):.0e}, {count} finite laws, outcomes up to {2.0**reach:.0e}"
