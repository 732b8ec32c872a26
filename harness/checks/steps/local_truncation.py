"""The local truncation error: what short steps make of a true solution.

Errors alone cannot tell a wrong limit from a slow approach to the right one. This can: if steps from the true solution
miss f or Z by an amount that does not shrink with h, the scheme solves another equation.

It is measured in one way, on two equations. The user's own shows whether it vanishes. A model equation, whose solution
is known exactly, shows at which order.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from harness.arrays import Array
from harness.checks.steps.lines import (
    Exact,
    State,
    Stepping,
    affine_line,
    constant_line,
    direction,
    periodic_line,
    phases,
)
from harness.checks.steps.model_equations import (
    REST,
    driverless_model,
    model_solution,
    nonlinear_model,
    terminal_values,
    unsplit_model,
)
from harness.errors import HarnessError, NoUniqueRootError
from harness.model.problems.problem import Problem
from harness.model.schemes.scheme import Scheme
from harness.series import Point, Series
from harness.solving.reference.solution import Field, Reference, find_reference

# After its exact start, a scheme takes this many steps by itself before the first that is measured.
_SETTLING_STEPS = 5
_ROUNDING = 1e-14  # relative, of the values in one step
_EPSILON = 1e-16
_FLAT = 0.01  # an exponent of h below this is no decay at all

# On the user's equation, steps of h = T / 2^k for these k end at these sixteenths of the horizon, from so many states.
OWN_OCTAVES = (16, 22, 28)
_TIMES = (2, 6, 10, 14)
_STATES = 32

# On the model equation they have h = 2^−k for these k, as far as the errors can be measured.
_MODEL_OCTAVES = (3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 20)
_MODEL_TIME = 0.25
_MODEL_NODES = 13
# A smaller error may come from weights that are typed to ten digits, or from an iteration's tolerance.
_NEGLIGIBLE = 3e-10


class LocalErrors(NamedTuple):
    """The mean error that one step adds to Y, divided by h, and the mean error in Z. Order p makes both O(h^p).

    Rounding can explain errors up to the two floors.
    """

    y: float
    z: float
    floor_y: float
    floor_z: float


@dataclass(frozen=True)
class Inconsistency:
    """A local truncation error that does not vanish with h: whether it is in "y" or "z", and its size at each h."""

    part: str
    errors: Series

    def __str__(self) -> str:
        quantity = {"y": "the driver", "z": "Z"}[self.part]
        longest, shortest = self.errors[0], self.errors[-1]
        return (
            f"the local truncation error in {quantity} is {shortest.error:.3g} on average at "
            f"h = 2^-{math.log2(shortest.steps):g} T, and {longest.error:.3g} at h = 2^-{math.log2(longest.steps):g} T"
        )


@dataclass(frozen=True)
class LocalTruncationError:
    """What does not vanish with h, if anything. Otherwise the step misses the driver by about h^`mu`."""

    inconsistency: Inconsistency | None = None
    mu: float = math.inf


class ModelErrors(NamedTuple):
    """The local errors on the model equation, down to the shortest step at which they can be measured.

    Unless all of them were finite, the series say nothing.
    """

    y: Series
    z: Series
    calls_f: bool
    is_finite: bool = True


def local_truncation_error(problem: Problem, scheme: Scheme) -> LocalTruncationError:
    """Take steps from the problem's true solution at each of three tiny h, and see how their errors shrink."""
    reference = find_reference(problem)
    solution = None
    if isinstance(reference, Reference):
        solution = reference.best
    try:
        return shrinking(own_errors(problem, scheme, solution))
    except NoUniqueRootError:
        return LocalTruncationError()


def own_errors(problem: Problem, scheme: Scheme, solution: Field | None = None) -> dict[str, Series]:
    """The local errors in "y" and in "z" on the user's equation. One that rounding could explain is zero."""
    by_steps = {2**k: on_own_equation(problem, scheme, problem.horizon / 2**k, solution) for k in OWN_OCTAVES}
    in_y = Series.of((steps, _unless_below(errors.y, errors.floor_y)) for steps, errors in by_steps.items())
    in_z = Series.of((steps, _unless_below(errors.z, errors.floor_z)) for steps, errors in by_steps.items())
    return {"y": in_y, "z": in_z}


def shrinking(errors: dict[str, Series]) -> LocalTruncationError:
    """An inconsistency if the errors in "y" or "z" do not fall with h, and else the order at which those in "y" do."""
    lasting = {}
    for part, series in errors.items():
        if all(point.clear for point in series) and max(series.orders) < _FLAT:
            lasting[part] = series
    if lasting:
        part = at_fault(lasting)
        return LocalTruncationError(Inconsistency(part, lasting[part]))
    in_y = errors["y"]
    if in_y[0].clear and in_y[1].clear:
        # The step's ordinary error, of order h, bends the order least at the shortest steps.
        return LocalTruncationError(mu=max(in_y.clear.orders[-1], 0.0))
    return LocalTruncationError()


def at_fault(lasting: Mapping[str, Series]) -> str:
    """Which of "y" and "z" is the cause, given the errors of those that do not vanish.

    An error in Z reaches Y through f, at the same order. One in Y spoils Z only if it is a whole order lower.
    """
    return min(lasting, key=lambda part: (round(lasting[part].orders[-1]), part != "z"))


def _unless_below(error: float, floor: float) -> float:
    if error <= floor:
        return 0.0
    return error


def on_own_equation(problem: Problem, scheme: Scheme, h: float, solution: Field | None = None) -> LocalErrors:
    """The local errors on Y = y + z·W − (t − t₀) f(t₀, x, y, z), which solves the equation near t₀ to first order.

    y and z are those of the `solution`. Without one, the values at the horizon stand in.
    """
    found = []
    for sixteenths in _TIMES:
        end = problem.horizon * sixteenths / 16
        x = problem.typical_states[sixteenths, :_STATES]
        stepping = Stepping(problem, scheme, affine_line(x, math.sqrt(h)), h, end)
        with np.errstate(all="ignore"):
            y, z = _on_solution(problem, solution, end, x)
            found.append(_local_errors(stepping, _tangent_solution(stepping, y, z)))
    return LocalErrors(*np.mean(found, axis=0).tolist())


def _tangent_solution(stepping: Stepping, y: Array, z: Array) -> Exact:
    """Y and Z on an affine line as functions of t. Z keeps its size, but turns to the direction in which W moves."""
    problem = stepping.problem
    along = direction(problem.k)
    slope = np.copysign(np.linalg.norm(z, axis=-1), z @ along)
    at_end = np.concatenate([y, y + math.sqrt(stepping.h) * slope])
    turned_z = np.multiply.outer(np.concatenate([slope, slope]), along)
    driver = problem.f(stepping.end, stepping.line.states, at_end, turned_z)
    return lambda t: (at_end - (t - stepping.end) * driver, turned_z)


def _on_solution(problem: Problem, solution: Field | None, t: float, x: Array) -> tuple[Array, Array]:
    """Y and Z at these states. Y is lifted clear of any obstacle, since on it the equation has a further term."""
    if solution is None:
        y, z = terminal_values(problem, x)
    else:
        y, z = solution.y(t, x), solution.z(t, x)
    if problem.is_reflected:
        y = np.maximum(y, problem.barrier(t, x) + _size(y))
    return y, z


@lru_cache(maxsize=16)  # the checks and the rate study both ask
def model_errors(problem: Problem, scheme: Scheme, is_narrow: bool) -> ModelErrors:
    """The local errors on the model equation at ever shorter steps, until both have reached their floors."""
    in_y: list[Point] = []
    in_z: list[Point] = []
    calls_f = False
    for octave in _MODEL_OCTAVES:
        h = 2.0**-octave
        stepping = _on_model(problem, scheme, h, is_narrow)
        errors = _model_errors(problem, stepping)
        calls_f = calls_f or stepping.counts.driver_evaluations > 0
        if not np.isfinite(errors).all():
            return ModelErrors(Series(), Series(), calls_f, is_finite=False)
        in_y.append(Point(2**octave, h, errors.y, max(errors.floor_y, _NEGLIGIBLE)))
        in_z.append(Point(2**octave, h, errors.z, max(errors.floor_z, _NEGLIGIBLE)))
        if not (in_y[-1].clear or in_z[-1].clear):
            break
    return ModelErrors(_down_to_the_floor(in_y), _down_to_the_floor(in_z), calls_f)


def _down_to_the_floor(points: Sequence[Point]) -> Series:
    """The levels before the first that is on its floor."""
    clear = []
    for point in points:
        if not point.clear:
            break
        clear.append(point)
    return Series(clear)


def on_model_equation(problem: Problem, scheme: Scheme, h: float) -> LocalErrors:
    """The local errors at one h, on the model equation that stands in for `problem`."""
    return _model_errors(problem, _on_model(problem, scheme, h, is_narrow=False))


def _on_model(problem: Problem, scheme: Scheme, h: float, is_narrow: bool) -> Stepping:
    line = periodic_line(phases(_MODEL_NODES).reshape(1, -1, 1, 1), np.ones(1))
    return Stepping(nonlinear_model(problem, is_narrow), scheme, line, h, _MODEL_TIME)


def _model_errors(problem: Problem, stepping: Stepping) -> LocalErrors:
    exact = partial(model_solution, x=stepping.line.states)
    with np.errstate(all="ignore"):
        return _local_errors(stepping, exact, _z_piles_up(problem, stepping.scheme))


@lru_cache(maxsize=16)
def _z_piles_up(problem: Problem, scheme: Scheme) -> bool:
    """Whether Z_i is Z_{i+1} + …, so that its errors add up. Then a constant Z lasts, even beside a constant Y."""
    z = _step_from_constants(driverless_model(problem), scheme).z
    return bool(np.allclose(z, REST, rtol=1e-4))


@lru_cache(maxsize=16)
def uses_parts(problem: Problem, scheme: Scheme) -> bool:
    """Whether the scheme asks for the named parts of this driver. Then it cannot step on one that has none."""
    if not problem.parts.driver_parts:
        return False
    try:
        _step_from_constants(unsplit_model(problem), scheme)
    except HarnessError:
        return True
    return False


def _step_from_constants(model: Problem, scheme: Scheme) -> State:
    """One short step, where Y and Z were `REST` at all later times."""
    stepping = Stepping(model, scheme, constant_line(np.zeros((1, 1))), 2.0**-20, end=0.0)
    constants = np.full((1, 1), REST), np.full((1, 1, 1), REST)
    return stepping.step(stepping.start(lambda _: constants, 1), 1)


def _local_errors(stepping: Stepping, exact: Exact, z_piles_up: bool = False) -> LocalErrors:
    """Start from exact values, take a few steps, and see how fast the error grows in the last of them.

    For a plain scheme that is its local truncation error. One step alone would be unfair to a scheme whose errors
    cancel in pairs, or whose Y allows for the bias of its own Z. And it would miss an error that Z passes on to Y.
    The error in Z counts as it stands, unless it piles up from step to step as that in Y does.
    """
    h = stepping.h
    depth = _depth(stepping.start(exact, 1))
    free_steps = _SETTLING_STEPS + depth
    state = stepping.start(exact, free_steps)
    y_errors = []
    z_errors = []
    for left in range(free_steps, 0, -1):
        state = stepping.step(state, left)
        y, z = exact(stepping.time(left - 1))
        y_errors.append(state.y - y)
        z_errors.append(state.z - z)
    in_y = _growth_per_step(y_errors, depth) / h

    # A scheme that is not zero-stable magnifies its rounding errors as it does all others.
    rounding = _ROUNDING * (_size(y) + _size(z) * math.sqrt(h))
    at_first = _size(y_errors[0]) + _size(y_errors[1]) + _EPSILON * _size(y)
    if _size(y_errors[-1]) > at_first > 0:
        rounding *= _size(y_errors[-1]) / at_first
    rounding_in_z = rounding / math.sqrt(h)
    if z_piles_up:
        in_z = _growth_per_step(z_errors, depth) / h
        return LocalErrors(in_y, in_z, rounding / h, rounding_in_z / h)
    in_z = float(np.max([_size(error) for error in z_errors[-depth - 1 :]]))
    return LocalErrors(in_y, in_z, rounding / h, rounding_in_z)


def _depth(state: State) -> int:
    """The most steps that a rule with this state can reach back: one, and one more for each value that it keeps."""
    return 1 + sum(math.ceil(value.size / state.z.size) for value in state.kept.values())


def _growth_per_step(errors: list[Array], depth: int) -> float:
    """The mean of |e_n − e_{n−2}| / 2 over the last `depth` steps n.

    Under a rule that reaches back k steps, the error may stand still for a while: e, e, e, 2e, 2e, 2e. But these
    differences obey its recursion of depth k, so k of them in a row vanish only if the error never grows.
    """
    last = np.array(errors[-depth - 2 :])
    return _size(last[2:] - last[:-2]) / 2


def _size(values: Array) -> float:
    """The mean magnitude over the points that have a value."""
    known = values[~np.isnan(values)]
    if known.size == 0:
        return math.nan
    return float(np.abs(known).mean())
