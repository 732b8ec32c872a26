"""Paths on which an error is measured: the X that the scheme sees, and the true X beside it."""

import math
from collections.abc import Collection, Iterable
from functools import partial
from itertools import islice

import numpy as np

from harness.arrays import Array
from harness.differences import central_difference
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem
from harness.solving.paths.brownian import BrownianPath
from harness.solving.paths.forward_paths import forward_paths

# The true X takes at least this many steps within each of the scheme's, and this many in all.
_FEWEST_SUBSTEPS = 4
_FEWEST_FINE_STEPS = 128


def stepped_states(
    problem: Problem, steps: int, brownian: BrownianPath, forward: ForwardStep, indices: Collection[int]
) -> dict[int, Array]:
    """X^N, as the `forward` step gives it, at the chosen time indices."""
    paths = forward_paths(problem, steps, brownian, partial(forward.advance, problem))
    return _states_at(indices, paths)


def true_states(problem: Problem, steps: int, brownian: BrownianPath, indices: Collection[int]) -> dict[int, Array]:
    """X on the same Brownian paths at the chosen time indices, by a scheme of higher order on shorter steps."""
    # A power of two, as the Brownian path is shared only by doubled levels.
    doublings = math.ceil(math.log2(_FEWEST_FINE_STEPS / steps))
    substeps = max(_FEWEST_SUBSTEPS, 2**doublings)
    fine_paths = forward_paths(problem, steps * substeps, brownian, partial(_refined_step, problem))
    return _states_at(indices, islice(fine_paths, 0, None, substeps))


def _states_at(indices: Collection[int], paths: Iterable[tuple[Array, Array]]) -> dict[int, Array]:
    return {i: x for i, (x, _) in enumerate(paths) if i in indices}


def _refined_step(problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
    """X at t + h, by Heun's rule for the drift and Milstein's step for the noise. A fast drift is split off instead."""
    if problem.has_fast_drift:
        return problem.split_step(t, x, h, lambda states: states + _milstein_noise(problem, t, states, h, dw))
    drift = problem.b(t, x)
    predicted = x + h * drift + problem.diffuse(t + h / 2, x, dw)
    return x + h / 2 * (drift + problem.b(t + h, predicted)) + _milstein_noise(problem, t, x, h, dw)


def _milstein_noise(problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
    """σ ΔW and Milstein's term, without Lévy areas.

    With D(v) = ∂σ/∂x [σ v] v, Milstein's term is ½ D(ΔW) less its mean, which is ½ Σ_j D(√h e_j).
    """
    midpoint = t + h / 2
    noise = problem.diffuse(midpoint, x, dw)
    if not problem.parts.sigma_varies_in_space:
        return noise

    def half_of_d(increment: Array, displacement: Array) -> Array:
        """½ D(increment), given the `displacement` σ · increment. The central difference is about 2 D, hence the 4."""
        return central_difference(lambda states: problem.diffuse(midpoint, states, increment), x, displacement) / 4

    total = noise + half_of_d(dw, noise)
    for direction in math.sqrt(h) * np.eye(problem.k):
        total -= half_of_d(direction, problem.diffuse(midpoint, x, direction))
    return total
