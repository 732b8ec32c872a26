"""Turn a scheme with stages or a history into an ordinary stepper on the grid of substeps, which any engine can run.

A substep runs from one stage time back to the next. Its step calls the scheme once for each stage at its start, and
carries back whatever later calls will read. What they read is learnt from a few trial steps.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from harness.arrays import Array
from harness.errors import PluginError
from harness.model.plugins import call_plugin, locate, real_array
from harness.model.problems.problem import Problem
from harness.model.schemes.carrying import (
    Carried,
    Moments,
    Plan,
    Read,
    SpanExpectation,
    carry_back,
    pack,
    planned_name,
    unpack,
)
from harness.model.schemes.driver import Driver
from harness.model.schemes.finite_expectation import FiniteExpectation, means
from harness.model.schemes.later import Kept, Later
from harness.model.schemes.nodes import KEPT, PART, Node, Place
from harness.model.schemes.scheme import Expectation, Scheme
from harness.model.schemes.time_grid import TimeGrid

_FUNCTION = "function"
_TRIAL_STEP = 2**-12  # of the horizon: short, so that an implicit stage has a root
_TRIAL_POINTS = 3
_MOST_PASSES = 6  # a pass can only find a read that what the one before found has made possible


@lru_cache(maxsize=64)
def by_substeps(problem: Problem, scheme: Scheme) -> Scheme:
    """The scheme as a stepper with `later` and no stages or start, to be run on the `substep_times`.

    If its starting values come from elsewhere, the caller puts them in place of the results of the first steps.
    """
    if not scheme.is_composite:
        return scheme
    plain = replace(scheme, stages=(), starting_values=None, starter=None, start_substeps=1)
    if not scheme.stages and scheme.starting_values is None:
        return plain
    plan = _learn_plan(problem, scheme)
    if not (scheme.stages or plan.uses_nodes):
        return plain
    return replace(
        plain,
        function=_located(partial(_take_substep, scheme, plan), scheme),
        parameters={},
        taming=None,
        terminal=partial(_terminal, scheme),
        terminal_z=scheme.terminal_z and partial(_terminal_z, scheme),
    )


def substep_times(scheme: Scheme, times: Array) -> Array:
    """The `times` of a grid with the scheme's stage times t_{i+1} − c h_i among them, in increasing order."""
    inner_shares = np.array(scheme.stage_shares[-2:0:-1])
    stage_times = times[1:, None] - np.diff(times)[:, None] * inner_shares
    return np.append(np.column_stack([times[:-1], stage_times]), times[-1])


def substep_grid(problem: Problem, scheme: Scheme, steps: int) -> TimeGrid:
    """The grid of the substeps of so many whole `steps`. It is even if the steps and the stage times are."""
    grid = scheme.time_grid(problem)
    stages_are_even = np.allclose(np.diff(scheme.stage_shares), 1 / scheme.substeps, rtol=1e-13, atol=0)
    if scheme.substeps == 1 or (grid.is_uniform and stages_are_even):
        return grid
    times = substep_times(scheme, grid.times(steps))
    return TimeGrid(problem.horizon, listed=tuple(times.tolist()), dates=grid.dates)


def _located(function: Any, scheme: Scheme) -> Any:
    """The function, marked so that a message about it points at the scheme's own code."""
    function.__wrapped__ = scheme.function
    return function


def _whole_step(scheme: Scheme, position: int, length: float) -> float:
    """h, from the `length` of the substep at this `position` in the step."""
    shares = scheme.stage_shares
    return length / (shares[position + 1] - shares[position])


def _terminal(scheme: Scheme, f: Driver, xi: Array, length: float) -> Array:
    return scheme.start(f, xi, _whole_step(scheme, 0, length))


def _terminal_z(scheme: Scheme, f: Driver, z: Array, length: float) -> Array:
    return scheme.start_z(f, _whole_step(scheme, 0, length))


def _take_substep(
    scheme: Scheme, plan: Plan, f: Driver, t: float, y: Array, length: float, E: Expectation, later: Later
) -> tuple[Array, Array, Kept]:
    return _Substep(scheme, plan, f, t, y, length, E, later).take()


class _AtHand(NamedTuple):
    """A node whose Y and Z are arrays now, so that any of its values can be computed."""

    f: Driver
    y: Array
    z: Array
    kept: Kept


class _NoDriver:
    """Stands for `later.f` in a scheme with stages, where X_{i+1} is out of reach."""

    def __call__(self, *arguments: Any) -> NoReturn:
        raise TypeError("a scheme with stages has no later.f or later.x: read later.stages[0].f, or its `value`.")

    x = property(__call__)


@dataclass(frozen=True)
class _LaterNodes(Later):
    """What a scheme with stages or starting values gets as `later`."""

    _plan: Plan = field(repr=False)
    _steps: list[Node]
    _stages: list[Node]

    @property
    def steps(self) -> list[Node]:
        if self._plan.is_learning:
            self._plan.uses_nodes = True
            self._plan.uses_steps = True
        return list(self._steps)

    @property
    def stages(self) -> list[Node]:
        if self._plan.is_learning:
            self._plan.uses_nodes = True
        return list(self._stages)

    @property
    def stage(self) -> int:
        return len(self._stages)


class _Substep:
    """One substep at some points, from the time s' of `later` back to s = `t`.

    Its position counts the substeps of this whole step that are already taken. `_new_stages` are the stages that lie
    at s, which it computes, and `_times` has the time of each node that they may read. A node's values are either
    `_at_hand` as arrays, or were `_carried` here as their moments M and G (see `carrying`).
    """

    def __init__(
        self, scheme: Scheme, plan: Plan, f: Driver, t: float, y: Array, length: float, E: Expectation, later: Later
    ) -> None:
        self._scheme = scheme
        self._plan = plan
        self._t = t
        self._later_t = float(later.times[0])
        self._length = length
        self._E = E
        self._steps_taken, self._position = divmod(len(later.times) - 1, scheme.substeps)
        self._h = _whole_step(scheme, self._position, length)
        self._f = scheme.with_taming(f, self._h)
        self._grid_times = later.times[self._position :: scheme.substeps]  # t_{i+1}, ..., t_N

        shares = scheme.stage_shares
        stage_shares = [0.0, *scheme.stages, 1.0]
        positions = [shares.index(share) for share in stage_shares]  # of the substep that ends at each stage
        self._new_stages = [stage for stage, position in enumerate(positions) if position == self._position + 1]
        self._times: dict[Place, float] = {}
        for age, time in enumerate(self._grid_times[: (scheme.starting_values or 0) + 1].tolist()):
            self._times[Place(age, 0)] = time
        for stage in range(1, self._new_stages[0]):
            self._times[Place(0, stage)] = float(later.times[self._position - positions[stage]])

        self._carried, own_kept = unpack(later.kept)
        self._nearest = _AtHand(scheme.with_taming(later.f, self._h), y, later.z, own_kept)
        self._at_hand = {Place(0, self._new_stages[0] - 1): self._nearest}

    def take(self) -> tuple[Array, Array, Kept]:
        """Y and Z of the last stage at s, and all that must be handed on."""
        if self._starts_elsewhere():
            # These only hold the place of the starting values.
            return self._E(self._nearest.y), self._E.times_increment(self._nearest.y), pack(self._handed_on())
        latest = self._nearest
        for stage in self._new_stages:
            latest = _AtHand(self._f, *self._call_scheme(stage, latest.kept))
            if stage != self._new_stages[-1]:  # the last one is the engine's slice, and is at hand in the next substep
                self._at_hand[Place(0, stage)] = latest
                self._times[Place(0, stage)] = self._t
        return latest.y, latest.z, {**latest.kept, **pack(self._handed_on())}

    def _starts_elsewhere(self) -> bool:
        """Whether this step's result will be a starting value. `later.steps` is not yet full, so no call is made."""
        is_starting = self._steps_taken < (self._scheme.starting_values or 0)
        may_use_steps = self._plan.uses_steps or self._plan.is_learning
        return is_starting and may_use_steps and not self._scheme.starts_itself

    def _call_scheme(self, stage: int, kept: Kept) -> tuple[Array, Array, Kept]:
        """Y, Z and the kept values of one stage, from the user's function, with an E that spans several substeps."""
        nodes = {place: Node(time, place, self) for place, time in self._times.items()}
        steps = [node for place, node in nodes.items() if place.stage == 0]
        stages = [nodes[Place(0, number)] for number in range(stage)]
        spans = {place: time - self._t for place, time in self._times.items()}
        E = SpanExpectation(self._E, self._length, spans, self._look_up, self._nearest.y.ndim)

        later_f: Any = self._nearest.f
        y: Any = self._nearest.y
        z: Any = self._nearest.z
        if self._scheme.stages:
            later_f, y, z = _NoDriver(), stages[0].y, stages[0].z
        later = _LaterNodes(later_f, z, kept, self._grid_times, self._plan, steps, stages)
        return self._scheme.call_step(self._f, self._t, y, self._h, E, later, self._nearest.y.shape[:-1])

    def _handed_on(self) -> Carried:
        """M and G at s of all that will still be read. After a whole step, each grid time is one step older."""
        ends_the_step = self._position == self._scheme.substeps - 1
        handed_on = {}
        for place, time in self._times.items():
            needed = self._plan.still_needed(place, self._position)
            for name in self._names_among(place, list(needed)):
                moments = self._moments(place, name)
                if time > self._t:
                    needs_increment = needed[planned_name(name)]
                    moments = carry_back(moments, self._E, self._length, needs_increment, self._nearest.y.ndim)
                handed_on[Place(place.age + ends_the_step, place.stage), name] = moments
        return handed_on

    def _names_among(self, place: Place, planned: list[str]) -> list[str]:
        """The names of those of the `planned` values that the node has."""
        if place not in self._at_hand:
            return [name for owner, name in self._carried if owner == place and planned_name(name) in planned]
        names = [name for name in planned if name != KEPT]
        if KEPT in planned:
            names += [f"{KEPT} {label}" for label in self._at_hand[place].kept]
        return names

    def kept_labels(self, place: Place) -> list[str]:
        """The keys of what the scheme kept at this node."""
        self._plan.note(Read(self._position, place, KEPT, times_increment=False))
        return [name.removeprefix(f"{KEPT} ") for name in self._names_among(place, [KEPT])]

    def name_of(self, function: Callable[..., Array]) -> str:
        """The name of the value that `function` gives at a node."""
        functions = self._plan.functions
        if function not in functions:
            if not self._plan.is_learning:
                raise _unforeseen(self._scheme)
            functions.append(function)
        return f"{_FUNCTION} {functions.index(function)}"

    def _look_up(self, place: Place, name: str, times_increment: bool) -> Moments:
        """M and G of a value that the scheme reads."""
        self._plan.note(Read(self._position, place, name, times_increment))
        if place in self._at_hand:
            return self._moments(place, name)
        if self._plan.is_learning:  # any array of the right shape will do
            return self._carried.get((place, name)) or Moments(self._compute(self._nearest, self._times[place], name))
        moments = self._carried.get((place, name))
        # A stage at the time of the nearest one has no G yet, and needs none.
        is_beyond_nearest = self._times[place] > self._later_t
        if moments is None or (times_increment and is_beyond_nearest and moments.with_increment is None):
            raise _unforeseen(self._scheme)
        return moments

    def _moments(self, place: Place, name: str) -> Moments:
        """M and G as they were carried here, or else the value itself, which is computed once."""
        if (place, name) not in self._carried:
            self._carried[place, name] = Moments(self._compute(self._at_hand[place], self._times[place], name))
        return self._carried[place, name]

    def _compute(self, node: _AtHand, t: float, name: str) -> Array:
        """The value of that name, with a vector or a matrix wherever the node has a Y."""
        kind, _, label = name.partition(" ")
        if kind == KEPT:
            return node.kept[label]
        if kind == PART:
            return _for_each(node.y, node.f.part(label)(t, node.y, node.z))
        if kind == _FUNCTION:
            return self._call_function(self._plan.functions[int(label)], node, t)
        if kind == "f":
            return _for_each(node.y, node.f(t, node.y, node.z))
        return {"y": node.y, "z": node.z}[kind]

    def _call_function(self, function: Callable[..., Array], node: _AtHand, t: float) -> Array:
        arguments = (node.f, t, node.y, node.z, self._h)
        if isinstance(function, Scheme):  # a taming, which has parameters of its own
            result = call_plugin(function, *arguments)
        else:
            result = self._scheme.call_hook(function, *arguments)
        value = real_array(result, function)
        if node.y.shape[:-1] not in (value.shape[:-1], value.shape[:-2]):
            raise PluginError(
                f"{locate(function)}: the value has shape {value.shape} for y of shape {node.y.shape}. It needs a "
                "vector or a matrix for each point, as Y and Z have."
            )
        return value


def _for_each(y: Array, value: Array) -> Array:
    """A value of the driver with the shape of y, which it lacks if f ignores an argument."""
    if value.shape == y.shape:
        return value
    return np.broadcast_to(value, y.shape)


def _unforeseen(scheme: Scheme) -> PluginError:
    return PluginError(
        f"{locate(scheme.function)}: {scheme.name} reads a value of a later stage or step that it did not read in its "
        "trial steps, so the value was not carried along. Read the same values in every step, with weight 0 if need "
        "be, and define any function for `value` outside the step."
    )


def _learn_plan(problem: Problem, scheme: Scheme) -> Plan:
    """Take trial steps at both ends of the horizon, until they show no new read."""
    plan = Plan()
    steps = 2 * (scheme.starting_values or 0) + 3
    from_zero = problem.horizon * _TRIAL_STEP * np.arange(steps + 1)
    to_horizon = problem.horizon - from_zero[::-1]
    for _ in range(_MOST_PASSES):
        known = (len(plan.reads), len(plan.functions))
        with np.errstate(all="ignore"):
            for times in (to_horizon, from_zero):
                _take_trial_steps(problem, scheme, plan, substep_times(scheme, times))
        if known == (len(plan.reads), len(plan.functions)):
            plan.is_learning = False
            return plan
    raise _unforeseen(scheme)


def _take_trial_steps(problem: Problem, scheme: Scheme, plan: Plan, times: Array) -> None:
    """Substeps at a few states that stand still, with two outcomes, each from the terminal values."""

    def at_each_outcome(value: Array) -> Array:
        return np.broadcast_to(value, (2, *value.shape))

    x = problem.typical_states[-1, :_TRIAL_POINTS]
    y = at_each_outcome(problem.g(x))
    z = np.zeros((*y.shape, problem.k))
    later_f = Driver(problem, at_each_outcome(x))
    E = FiniteExpectation(np.full(2, 0.5), np.outer([1.0, -1.0], np.ones(problem.k)), len(x))
    kept: Kept = {}
    for index in reversed(range(len(times) - 1)):
        t, later_t = times[index : index + 2].tolist()
        later = Later(later_f, z, kept, times[index + 1 :])
        _, _, handed_on = _take_substep(scheme, plan, Driver(problem, x), t, y, later_t - t, E, later)
        kept = {name: at_each_outcome(value) for name, value in means(handed_on, E, y.shape[:2]).items()}
