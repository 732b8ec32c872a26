"""One step of X from ΔW: Euler's, one of weak order 2, or the exact one of a geometric Brownian motion."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np
import sympy as sp

from harness.arrays import Array
from harness.errors import InputError
from harness.model.parsing.expressions import symbols
from harness.model.problems.functions import Coefficient, Formula
from harness.model.problems.problem import Problem

Forward = Literal["euler", "second-order", "exact"]
FORWARD_CHOICES = ("euler", "second-order", "exact", "best")


@lru_cache(maxsize=64)
def choose_forward(problem: Problem, wanted: str) -> Forward:
    """With constant coefficients Euler's step is exact, and serves every choice."""
    if wanted == "euler" or problem.has_constant_coefficients:
        return "euler"
    if wanted != "second-order" and _is_geometric(problem):
        return "exact"
    if wanted == "exact":
        raise InputError(
            "X has an exact step only if b and σ are constant, or are formulas whose row j is a constant times x_j. "
            "Use forward=second-order."
        )
    if _columns_commute(problem):
        return "second-order"
    if wanted == "best":
        return "euler"
    raise InputError(
        "the columns of σ do not commute, so no step that is made from ΔW alone has weak order 2. Use forward=euler."
    )


def advance(problem: Problem, forward: Forward, t: float, x: Array, h: float, dw: Array) -> Array:
    """X at t + h. The leading axes of `x` and `dw` broadcast."""
    if forward == "euler":
        return problem.euler_step(t, x, h, dw)
    return (_geometric_step if forward == "exact" else _second_order_step)(problem, t, x, h, dw)


def _geometric_step(problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
    ones = np.ones(problem.d)
    variances = (problem.sigma(t, ones) ** 2).sum(axis=-1)
    return x * np.exp(h * (problem.b(t, ones) - variances / 2) + problem.diffuse(t, ones, dw))


def _second_order_step(problem: Problem, t: float, x: Array, h: float, dw: Array) -> Array:
    """The Itô–Taylor step of weak order 2 without Lévy areas, with differences over √h for its derivatives."""
    drift, noise, root = problem.b(t, x), problem.diffuse(t, x, dw), math.sqrt(h)
    mean = x + h * drift
    later_noise = problem.diffuse(t + h, mean, dw)
    following = x + h / 2 * (drift + problem.b(t + h, mean + noise)) + (noise + later_noise) / 2
    if "x" not in problem.parts.diffusion.reads:
        return following
    for j, direction in enumerate(root * np.eye(problem.k)):
        column, products = problem.diffuse(t, x, direction), dw * dw[..., j : j + 1] / root - direction
        ahead = problem.diffuse(t + h, mean + column, dw + products)
        behind = problem.diffuse(t + h, mean - column, dw - products)
        following += (ahead + behind) / 4 - later_noise / 2
    return following


def _is_geometric(problem: Problem) -> bool:
    def is_proportional(coefficient: Coefficient) -> bool:
        if not isinstance(coefficient, Formula):
            return False
        rows = zip(coefficient.entries.reshape(problem.d, -1), symbols("x", problem.d), strict=True)
        return all(not sp.factor_terms(entry / x).free_symbols for row, x in rows for entry in row if entry != 0)

    return is_proportional(problem.parts.drift) and is_proportional(problem.parts.diffusion)


def _columns_commute(problem: Problem) -> bool:
    """Whether (∇σ u) σ v = (∇σ v) σ u for random u and v, at typical states."""
    if problem.k == 1 or "x" not in problem.parts.diffusion.reads:
        return True
    u, v = np.random.default_rng(0).standard_normal((2, problem.typical_states.shape[1], problem.k))
    length = 1e-5 * math.sqrt(problem.horizon)

    def slope(t: float, x: Array, of: Array, along: Array) -> Array:
        shift = problem.diffuse(t, x, length * along)
        return problem.diffuse(t, x + shift, of) - problem.diffuse(t, x - shift, of)

    for index in (3, 8, 15):
        t, x = problem.horizon * index / 16, problem.typical_states[index]
        with np.errstate(all="ignore"):
            one, other, size = slope(t, x, u, v), slope(t, x, v, u), np.abs(problem.diffuse(t, x, u)).mean(axis=0)
        # A few states may straddle a kink of σ.
        if (np.abs(one - other) > 1e-4 * length * size).any(axis=-1).mean() > 0.05:
            return False
    return True
