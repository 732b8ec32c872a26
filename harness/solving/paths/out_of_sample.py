"""Paths on which an error is measured: the X that the scheme sees, and the true X beside it."""

import math
from collections.abc import Collection

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward import Forward
from harness.model.problems.problem import Problem
from harness.solving.paths.brownian import BrownianPath
from harness.solving.paths.forward_paths import forward_paths

_SUBSTEPS = 4
_FEWEST_FINE_STEPS = 128


def stepped_states(
    problem: Problem, steps: int, brownian: BrownianPath, forward: Forward, indices: Collection[int]
) -> dict[int, Array]:
    """X^N at the chosen time indices."""
    paths = forward_paths(problem, steps, brownian, 0, np.tile(problem.start, (brownian.shape[0], 1)), forward)
    return {i: x for i, (x, _) in enumerate(paths) if i in indices}


def true_states(problem: Problem, steps: int, brownian: BrownianPath, indices: Collection[int]) -> dict[int, Array]:
    """X on the same Brownian paths, by a scheme of higher order on shorter steps."""
    substeps = max(_SUBSTEPS, 2 ** math.ceil(math.log2(_FEWEST_FINE_STEPS / steps)))
    fine = steps * substeps
    x, w = np.tile(problem.start, (brownian.shape[0], 1)), np.zeros(brownian.shape)
    kept = {0: x}
    for k in range(fine):
        following = brownian.at(k + 1, fine)
        dw = following - w
        w[:] = following
        t, h = brownian.grid.step(k, fine)
        with np.errstate(all="ignore"):
            x = problem.require_finite_state(_refined_step(problem, t, x, h, dw), t)
        if (k + 1) % substeps == 0 and (k + 1) // substeps in indices:
            kept[(k + 1) // substeps] = x
    return kept


def _refined_step(problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
    """Heun's rule for the drift, and Milstein's term by differences, without Lévy areas."""
    drift, noise = problem.b(t, x), problem.diffuse(t + h / 2, x, dw)
    following = x + h / 2 * (drift + problem.b(t + h, x + h * drift + noise)) + noise
    if "x" not in problem.parts.diffusion.reads:
        return following
    following += (problem.diffuse(t + h / 2, x + noise, dw) - problem.diffuse(t + h / 2, x - noise, dw)) / 4
    for direction in math.sqrt(h) * np.eye(problem.k):  # take away the mean of that term
        column = problem.diffuse(t + h / 2, x, direction)
        ahead, behind = (problem.diffuse(t + h / 2, x + sign * column, direction) for sign in (1, -1))
        following -= (ahead - behind) / 4
    return following
