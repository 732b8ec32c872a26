"""Paths on which an error is measured: the X that the scheme sees, and the true X beside it."""

import math
from collections.abc import Collection
from functools import partial
from itertools import islice

import numpy as np

from harness.arrays import Array
from harness.model.problems.forward_step import ForwardStep
from harness.model.problems.problem import Problem
from harness.solving.paths.brownian import BrownianPath
from harness.solving.paths.forward_paths import forward_paths

_SUBSTEPS = 4
_FEWEST_FINE_STEPS = 128


def stepped_states(
    problem: Problem, steps: int, brownian: BrownianPath, forward: ForwardStep, indices: Collection[int]
) -> dict[int, Array]:
    """X^N at the chosen time indices."""
    paths = forward_paths(problem, steps, brownian, partial(forward.advance, problem))
    return {i: x for i, (x, _) in enumerate(paths) if i in indices}


def true_states(problem: Problem, steps: int, brownian: BrownianPath, indices: Collection[int]) -> dict[int, Array]:
    """X on the same Brownian paths, by a scheme of higher order on shorter steps."""
    substeps = max(_SUBSTEPS, 2 ** math.ceil(math.log2(_FEWEST_FINE_STEPS / steps)))
    paths = forward_paths(problem, steps * substeps, brownian, partial(_refined_step, problem))
    return {i: x for i, (x, _) in enumerate(islice(paths, 0, None, substeps)) if i in indices}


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
