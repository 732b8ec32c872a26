"""Runge–Kutta and Adams schemes. Their orders hold on smooth problems where X is x0 + b t + σ W."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harness import Array, Driver, Expectation, Later, Problem, runge_kutta, stepper


def _failures(problem: Problem) -> dict[str, str]:
    """Where the claimed order is known not to hold."""
    if problem.is_reflected:
        return {"Rate": "the order holds for smooth solutions, and an obstacle puts a kink in Y"}
    if not problem.has_constant_coefficients:
        return {"Rate": "the order holds for constant b and σ. Otherwise the step for X, and H = ΔW/h, limit it"}
    return {}


midpoint = runge_kutta(
    a=[[], [1 / 2]],
    b=[0, 1],
    name="midpoint",
    order=2,
    expected_failures=_failures,
    description="The explicit midpoint rule: Euler's step to the middle, and the driver there for the whole step.",
)

runge_kutta_3 = runge_kutta(
    a=[[], [1 / 3], [0, 2 / 3]],
    b=[1 / 4, 0, 3 / 4],
    name="runge-kutta-3",
    order=3,
    expected_failures=_failures,
    description="Heun's explicit method of order 3, with stages at a third and at two thirds of the step.",
)


@stepper(name="adams-bashforth-3", order=3, starting_values=2, start=runge_kutta_3, expected_failures=_failures)
def adams_bashforth_3(f: Driver, t: float, y: Array, h: float, E: Expectation, later: Later) -> tuple[Array, Array]:
    """The explicit three-step rule: the integral of the parabola through the driver's last three values.

    On even steps its weights are (23, −16, 5)/12.
    """
    weights = _adams_weights([(node.t - t) / h for node in later.steps])
    integrand: Any = later.steps[0].y
    for weight, node in zip(weights, later.steps, strict=True):
        integrand += h * weight * node.f
    return E(integrand), E.times_increment(integrand)


def _adams_weights(nodes: Sequence[float]) -> list[float]:
    """The weights w with Σ_j w_j p(s_j) = ∫₀¹ p for every polynomial p of a degree below the number of nodes s_j."""
    powers = np.vander(nodes, increasing=True).T
    integrals = 1 / np.arange(1, len(nodes) + 1)
    weights: list[float] = np.linalg.solve(powers, integrals).tolist()
    return weights
