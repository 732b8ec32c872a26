"""Single points in ball arithmetic: those at which the solver objects, and those on which a proof is tested."""

import dataclasses
import math

import numpy as np
from flint import arb

from harness.arrays import Array
from harness.checks.proof.obligations import Bound, Point
from harness.checks.statements.ball_inputs import BallInputs
from harness.checks.statements.inequality import Inequality, Inputs, Setting, Sides
from harness.checks.statements.points import BASE_OF, Points, length
from harness.checks.statements.scheme_on_problem import SchemeOnProblem
from harness.checks.statements.times import grid_time
from harness.tracing import ball_arithmetic
from harness.tracing.expression import Expression

_BITS = 256
# Numbers that the code works out in doubles, such as 2/π, leave a constant this unsure.
_ROUNDING = 1e-9

# The inputs that are handed to the search.
_LARGEST_ENTRY = 2.0**400
_SMALLEST_STEP = 2.0**-200
_SHORT_GAP = 1e-7  # between the two ends of a pair that stands for a derivative

# The random points on which a proof is tested.
_TRIALS = 16
_OCTAVES = (0, 2, 5, 12, 40, 300, 600, 900)  # of h in those trials, down to the end of doubles
_MOST_OCTAVES_OF_SIZE = 40


def needed_at(sides: Expression, point: Point, bound: Bound) -> float:
    """The factor that the bound certainly needs at the point, or 0 if that cannot be told.

    It is a lower bound on (left − remainder) h^exponent / weight^degree.
    """
    results = ball_arithmetic.evaluate(sides, point, _BITS)
    if results is None:
        return 0.0
    left, weight, remainder = results
    with ball_arithmetic.precision(_BITS):
        excess = left - remainder - _ROUNDING * (abs(left) + abs(remainder))
        if excess > 0 and weight.is_zero():
            return math.inf
        h = point["h"][0]
        needed = excess / weight**bound.degree * h ** ball_arithmetic.ball(bound.exponent)
        if needed > 0:
            return float(needed.lower())
    return 0.0


def confirmed_objection(case: SchemeOnProblem, sides: Expression, point: Point, bound: Bound) -> Point | None:
    """A point near the solver's objection at which ball arithmetic confirms that the bound fails, or None.

    The objection, `point`, is where the solver says that the bound fails. It may be wrong, so it is checked here.

    The result has the objection's own h. Its x is the nearest state that X visits, as the checks speak only of those.
    """
    visited = point | {"x": _nearest_state(case, point)[0].tolist()}
    candidates = [visited]
    # The solver favours points on a switching surface, where a ball is on both sides. So y is also moved a little
    # towards 0, if the domain has room.
    low, high = case.domain
    if low <= 0 <= high:
        with ball_arithmetic.precision(_BITS):
            candidates.append(visited | {"y": [0.999 * y for y in point["y"]]})
    for candidate in candidates:
        if needed_at(sides, candidate, bound) > bound.factor:
            return candidate
    return None


def place(sides: Expression, point: Point) -> str:
    """The inputs that `sides` reads, for a message, such as "h = 1.00e-300, y = 2.50"."""
    parts = []
    for name in ("h", "t", "x", "y", "z"):
        if name not in sides.reads:
            continue
        entries = [arb(entry).str(3, radius=False) for entry in point[name]]
        if len(entries) == 1:
            parts.append(f"{name} = {entries[0]}")
        else:
            parts.append(f"{name} = [{', '.join(entries)}]")
    return ", ".join(parts)


def as_inputs(case: SchemeOnProblem, tamed: bool, point: Point) -> Inputs:
    """The nearest inputs to the point that the search can take: doubles, on a time grid, at a state that X visits."""
    problem = case.problem
    points = {
        "x": _nearest_state(case, point),
        "y": problem.on_domain(_in_doubles(point["y"], (1, problem.n))),
        "z": _in_doubles(point["z"], (1, problem.n, problem.k)),
    }
    for name, base in BASE_OF.items():
        # In a proof, dy and dz are directions of differentiation. The search needs a pair, a short way apart.
        direction = _in_doubles(point[name], points[base].shape)
        points[name] = _short_gap(direction, points[base])
    t = float(point["t"][0])
    if not tamed:
        return Inputs(case, None, Setting(t, min(t + _SHORT_GAP, problem.horizon)), points)
    steps = case.steps(max(float(point["h"][0]), _SMALLEST_STEP))
    h = problem.horizon / steps
    index = round(t / h)
    return Inputs(case, h, Setting(grid_time(case, h, index), grid_time(case, h, index + 1)), points)


def _in_doubles(entries: list[arb], shape: tuple[int, ...]) -> Array:
    """The balls as an array of doubles, with huge ones clipped."""
    doubles = [float(entry) for entry in entries]
    return np.clip(doubles, -_LARGEST_ENTRY, _LARGEST_ENTRY).reshape(shape)


def _nearest_state(case: SchemeOnProblem, point: Point) -> Array:
    """Of the states that X was seen to visit, the nearest to the point's x, as an array with one row."""
    x = _in_doubles(point["x"], (1, case.problem.d))
    nearest = np.argmin(length(case.states - x))
    return case.states[[nearest]]


def _short_gap(direction: Array, base: Array) -> Array:
    """A step in that direction that is short beside `base`. A direction of zero is replaced by (1, ..., 1)."""
    if direction.any():
        unit = direction / np.abs(direction).max()
    else:
        unit = np.ones_like(direction)
    size_of_base = 1e-3 + np.abs(base).max()  # not zero even at the origin
    return unit * _SHORT_GAP * size_of_base


def breaks_at_random(case: SchemeOnProblem, inequality: Inequality, tamed: bool, bound: Bound) -> Inputs | None:
    """A random point at which the bound is false, or None if it holds in all the trials.

    This tests a proof independently: it uses neither derivatives nor the solver's translation.
    """

    def sides_with_degree(inputs: Inputs) -> Sides:
        sides = inequality.sides(inputs)
        return sides._replace(weight=sides.weight**bound.degree)

    stated = dataclasses.replace(inequality, sides=sides_with_degree)
    noise = case.noise("proof")
    for trial in range(_TRIALS):
        # Each step size is tried twice, once with each sign.
        octave = _OCTAVES[trial // 2 % len(_OCTAVES)]
        sign = (-1) ** trial
        h = None
        if tamed:
            h = case.step(octave)
        points = _random_points(case, inequality, noise, octave, sign)
        inputs = BallInputs(case, h, _random_times(case, noise, h), points)
        needed = inputs.needs(stated)
        if needed is not None and needed > _most_allowed(bound, h):
            return inputs
    return None


def _random_points(
    case: SchemeOnProblem, inequality: Inequality, noise: np.random.Generator, octave: int, sign: int
) -> Points:
    """One random value of x, y and whatever else the inequality varies. The first entry of each but x has that sign."""
    problem = case.problem
    shapes = {"y": (1, problem.n), "z": (1, problem.n, problem.k)}
    # Drivers change their nature near 1, and tamings act at powers of 1/h. One point in three is out there.
    octaves_near_one = noise.uniform(-2, 1)
    octaves_far_out = min(octave, _MOST_OCTAVES_OF_SIZE) * noise.random()
    size = 2.0 ** (octaves_near_one + noise.choice([0, 0, octaves_far_out]))

    points = {"x": case.states[[noise.integers(len(case.states))]]}
    for name in ("y", *inequality.varies):
        scale = size
        if name in BASE_OF:  # the gap within a pair, which may be far shorter
            scale = size * 2.0 ** -noise.uniform(0, 12)
        entries = sign * scale * noise.uniform(0.5, 1, shapes[BASE_OF.get(name, name)])
        entries.flat[1:] *= noise.choice([-1, 1], entries.size - 1)
        points[name] = entries
    points["y"] = problem.on_domain(points["y"])
    return points


def _random_times(case: SchemeOnProblem, noise: np.random.Generator, h: float | None) -> Setting:
    """Two random times in [0, T), which lie on the grid of step `h` if there is one."""
    t, t2 = case.problem.horizon * noise.random(2)
    if h is None:
        return Setting(t, t2)
    return Setting(grid_time(case, h, int(t / h)), grid_time(case, h, int(t2 / h)))


def _most_allowed(bound: Bound, h: float | None) -> float:
    """The bound's constant at this h, with room for rounding. That room is absolute if the constant is zero."""
    allowed = float(bound.factor)
    if h:
        allowed *= h ** -float(bound.exponent)
    if allowed == 0:
        return _ROUNDING
    return allowed * (1 + _ROUNDING)
