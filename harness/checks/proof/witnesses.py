"""Single points in ball arithmetic: those at which the solver objects, and those on which a proof is tested."""

import dataclasses
import math

import numpy as np
from flint import arb

from harness.arrays import Array
from harness.checks.proof.obligations import Bound, Point
from harness.checks.statements.ball_inputs import BallInputs
from harness.checks.statements.inequality import Inequality, Inputs, Setting, Sides
from harness.checks.statements.points import BASE_OF, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.checks.statements.times import grid_time
from harness.tracing import ball_arithmetic
from harness.tracing.expression import Expression

_BITS = 256
_TRIALS = 16
_OCTAVES = (0, 2, 5, 12, 40, 300, 600, 900)  # of h in those trials, down to the end of doubles
_LARGEST = 2.0**400  # of the inputs that are handed to the search
# Numbers that the code works out in doubles, such as 2/π, leave a constant this unsure.
_ROUNDING = 1e-9


def needed_at(sides: Expression, point: Point, bound: Bound) -> float:
    """The factor that the point certainly needs, or 0 if that cannot be told."""
    if (found := ball_arithmetic.evaluate(sides, point, _BITS)) is None:
        return 0.0
    left, weight, remainder = found
    with ball_arithmetic.precision(_BITS):
        excess = left - remainder - _ROUNDING * (abs(left) + abs(remainder))
        needed = excess / weight**bound.degree * point["h"][0] ** ball_arithmetic.ball(bound.exponent)
        return math.inf if excess > 0 and weight.is_zero() else float(needed.lower()) if needed > 0 else 0.0


def standing(tested: SchemeOnProblem, sides: Expression, point: Point, bound: Bound) -> Point | None:
    """Where an objection is confirmed, at its own h. The checks speak only of the states that X visits."""
    visited = point | {"x": as_inputs(tested, False, point).points["x"][0].tolist()}
    # The solver favours points on a switching surface, where a ball is on both sides.
    with ball_arithmetic.precision(_BITS):
        beside = [visited | {"y": [0.999 * y for y in point["y"]]}] * (tested.domain[0] <= 0 <= tested.domain[1])
    return next((found for found in (visited, *beside) if needed_at(sides, found, bound) > bound.factor), None)


def place(sides: Expression, point: Point) -> str:
    """Such as h = 1.00e-300, y = 2.50."""
    shown = {name: [arb(v).str(3, radius=False) for v in point[name]] for name in "htxyz" if name in sides.reads}
    return ", ".join(f"{name} = {v[0] if len(v) == 1 else '[' + ', '.join(v) + ']'}" for name, v in shown.items())


def as_inputs(tested: SchemeOnProblem, tamed: bool, point: Point) -> Inputs:
    """The nearest inputs that the search can take: doubles, on a time grid, at a state that X visits."""
    problem = tested.problem

    def array(name: str, *shape: int) -> Array:
        return np.clip(list(map(float, point[name])), -_LARGEST, _LARGEST).reshape(1, *shape)

    x = tested.states[[np.argmin(length(tested.states - array("x", problem.d)))]]
    points = {"x": x, "y": problem.on_domain(array("y", problem.n)), "z": array("z", problem.n, problem.k)}
    for name, base in BASE_OF.items():
        direction = array(name, *points[base].shape[1:])
        direction = direction / np.abs(direction).max() if direction.any() else np.ones_like(direction)
        points[name] = direction * 1e-7 * (1e-3 + np.abs(points[base]).max())
    t = float(point["t"][0])
    if not tamed:
        return Inputs(tested, None, Setting(t, min(t + 1e-7, problem.horizon)), points)
    h = problem.horizon / tested.steps(max(float(point["h"][0]), 2.0**-200))
    index = round(t / h)
    return Inputs(tested, h, Setting(grid_time(tested, h, index), grid_time(tested, h, index + 1)), points)


def breaks_at_random(tested: SchemeOnProblem, inequality: Inequality, tamed: bool, bound: Bound) -> Inputs | None:
    """A random point at which a bound is false. This uses neither derivatives nor the solver's translation."""
    problem, noise = tested.problem, tested.noise("proof")
    shapes = {"y": (1, problem.n), "z": (1, problem.n, problem.k)}

    def sides(inputs: Inputs) -> Sides:
        found = inequality.sides(inputs)
        return found._replace(weight=found.weight**bound.degree)

    stated = dataclasses.replace(inequality, sides=sides)
    for trial in range(_TRIALS):
        octave = _OCTAVES[trial // 2 % len(_OCTAVES)]
        h = tested.step(octave) if tamed else None
        # Tamings act at powers of 1/h, and drivers change their nature near 1.
        size = 2.0 ** (noise.uniform(-2, 1) + noise.choice([0, 0, min(octave, 40) * noise.random()]))
        points = {"x": tested.states[[noise.integers(len(tested.states))]]}
        for name in ("y", *inequality.varies):
            scale = size * (2.0 ** -noise.uniform(0, 12) if name in BASE_OF else 1.0)
            points[name] = (-1) ** trial * scale * noise.uniform(0.5, 1, shapes[name[-1]])
            points[name].flat[1:] *= noise.choice([-1, 1], points[name].size - 1)
        points["y"] = problem.on_domain(points["y"])
        t, t2 = (t if h is None else grid_time(tested, h, int(t / h)) for t in problem.horizon * noise.random(2))
        inputs = BallInputs(tested, h, Setting(t, t2), points)
        allowed = float(bound.factor) * (h or 1.0) ** -float(bound.exponent)
        if (needed := inputs.needs(stated)) is not None and needed > allowed * (1 + _ROUNDING) + _ROUNDING * (
            not allowed
        ):
            return inputs
    return None
