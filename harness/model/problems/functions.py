"""A problem's coefficients as array functions, whether they came as formulas or as Python callables."""

import inspect
import itertools
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from harness.arrays import Array
from harness.errors import PluginError
from harness.model.parsing.expressions import SIGMA_READS_Z, symbols
from harness.model.parsing.unsupported import EXIT_TIME, JUMPS, MEAN_FIELD
from harness.model.plugins import call_plugin, locate, real_array
from harness.model.problems.compilation import compile_expressions

TIME = sp.Symbol("t", real=True)
_NAMES_OF_A_LAW = {"law", "mu", "measure", "distribution"}
# How many trailing axes of each argument belong to one point.
_POINT_AXES = {"t": 0, "x": 1, "y": 1, "z": 2}
# The test of whether a function mixes points takes this many, and picks from them along one axis and along two.
TEST_POINTS = 7
_PICKS_ALONG_ONE_AXIS = ([5, 0, 3], [6, 2, 4, 1])
_PICK_ALONG_TWO_AXES = [[5, 0, 3, 6, 2], [4, 1, 0, 2, 3], [6, 5, 1, 4, 0]]


def batch_shape(arguments: Mapping[str, Any]) -> tuple[int, ...]:
    """The leading shape that the array arguments broadcast to."""
    shapes = {value.shape[: -_POINT_AXES[name]] for name, value in arguments.items() if name != "t"}
    shapes.discard(())
    if len(shapes) == 1:  # the usual case, which needs no slow call to NumPy
        return shapes.pop()
    return np.broadcast_shapes(*shapes)


class Formula:
    """An array of SymPy expressions in t, x, y and z, compiled to vectorised code.

    `shape` is that of its value at one point, and `reads` holds the letters of the variables that it depends on.
    """

    def __init__(self, entries: Array) -> None:
        self.entries = entries
        self.shape: tuple[int, ...] = entries.shape
        used = sorted(set().union(*(entry.free_symbols for entry in entries.flat)), key=str)
        self.reads = frozenset(symbol.name[0] for symbol in used)
        self._places = [_place_of(symbol) for symbol in used]
        self._code = compile_expressions(used, entries.flat)
        self._gradient: Formula | None = None

    def __call__(self, **arguments: Any) -> Array:
        """The values at the points that the keywords t, x, y and z give: the batch's axes, and then `shape`."""
        inputs = []
        for letter, index in self._places:
            if letter == "t":
                inputs.append(arguments["t"])
            else:
                inputs.append(arguments[letter][index])
        values = self._code(*inputs)
        batch = batch_shape(arguments)

        is_same_at_all_points = self.reads <= {"t"} and isinstance(arguments.get("t", 0.0), int | float)
        if is_same_at_all_points:  # a view serves, with no copy for each point
            return np.broadcast_to(np.array(values, dtype=float).reshape(self.shape), batch + self.shape)
        columns = [_at_each_point(value, batch) for value in values]
        if len(columns) == 1:  # a view again, where stacking would copy
            stacked = columns[0][..., None]
        else:
            stacked = np.stack(columns, axis=-1)
        if len(self.shape) == 1:
            return stacked
        return stacked.reshape(batch + self.shape)

    @cached_property
    def switches(self) -> "Formula | None":
        """The expressions at whose zeros the formula passes from one branch to another, if it has any."""
        found = set()
        for entry in self.entries.flat:
            found |= {call.args[0] for call in entry.atoms(sp.Abs, sp.sign)}
            found |= {test.lhs - test.rhs for test in entry.atoms(sp.Lt, sp.Le, sp.Gt, sp.Ge)}
            for extremum in entry.atoms(sp.Max, sp.Min):
                found |= {one - other for one, other in itertools.combinations(extremum.args, 2)}
        return _vector_of(found)

    @cached_property
    def sums_in_time(self) -> "Formula | None":
        """For each sum within the formula, its terms in t alone and their slope, if there are any.

        A short pulse is centred on a zero of one of them, as exp(−1000 (t − 0.3)²) is on that of t − 0.3.
        """
        found = set()
        for entry in self.entries.flat:
            for total in entry.atoms(sp.Add):
                other_variables = total.free_symbols - {TIME}
                in_time, _ = total.as_independent(*other_variables, as_Add=True)
                found |= {in_time, differentiate(in_time, TIME)}
        return _vector_of({expression for expression in found if expression.has(TIME)})

    def gradient(self, dimension: int) -> "Formula":
        """The Jacobian in x. It is computed once, as it is read at every step."""
        if self._gradient is None:
            self._gradient = self.derivative(symbols("x", dimension))
        return self._gradient

    def derivative(self, variables: Array) -> "Formula":
        """The Jacobian, with the variables on a new last axis."""
        rows = [[differentiate(entry, variable) for variable in variables] for entry in self.entries.flat]
        return Formula(np.array(rows, dtype=object).reshape(*self.shape, len(variables)))


def _place_of(symbol: Any) -> tuple[str, tuple[Any, ...]]:
    """The argument that holds a symbol's values, and its index there: z_1_2 is at z[..., 0, 1]."""
    letter, *numbers = symbol.name.split("_")
    return letter, (..., *(int(number) - 1 for number in numbers))


def _at_each_point(value: Any, batch: tuple[int, ...]) -> Array:
    """The value of one entry, broadcast to the batch. An entry lacks the axes of the variables that it ignores."""
    if getattr(value, "shape", None) == batch:
        return value
    if isinstance(value, int):
        value = float(value)
    return np.broadcast_to(value, batch)


def _vector_of(expressions: set[Any]) -> Formula | None:
    """The expressions as one formula, in a fixed order. None if there are none."""
    if not expressions:
        return None
    return Formula(np.array(sorted(expressions, key=str), dtype=object))


def differentiate(expression: Any, variable: Any) -> Any:
    """The derivative away from kinks and jumps."""
    # SymPy would take the argument of |log y| for a complex number. With Heaviside's function it does not.
    if expression.has(sp.Abs, sp.sign):
        expression = expression.replace(sp.sign, lambda v: 2 * sp.Heaviside(v) - 1)
        expression = expression.replace(sp.Abs, lambda v: v * (2 * sp.Heaviside(v) - 1))
    return sp.diff(expression, variable).replace(sp.DiracDelta, lambda *_: sp.S.Zero)


class PythonFunction:
    """A user's callable as a coefficient. `offered` holds the letters it may read, and `label` is the problem's key."""

    def __init__(self, function: Callable[..., Any], offered: str, label: str) -> None:
        self.function = function
        self.label = label
        self.place = locate(function)
        self.shape: tuple[int, ...] = ()  # of one value; empty until it is known
        self._argument_order = self._variables_taken(offered)
        self.reads = frozenset(self._argument_order)

    def __call__(self, **arguments: Any) -> Array:
        """The values at the points that the keywords t, x, y and z give: the batch's axes, and then `shape`."""
        result = call_plugin(self.function, *(arguments[name] for name in self._argument_order))
        value = real_array(result, self.function)
        batch = batch_shape(arguments)
        expected = batch + self.shape
        if not self.shape or value.shape == expected:
            return value
        if value.shape == batch and self.shape == (1,):  # the axis of a lone component may be left out
            return value[..., None]
        ends_as_one_value = value.shape[value.ndim - len(self.shape) :] == self.shape
        if value.shape == () or ends_as_one_value:
            with suppress(ValueError):
                return np.broadcast_to(value, expected)
        raise PluginError(
            f"{self.place}: the {self.label} returned shape {value.shape} "
            f"where {expected} was expected. Keep the last axis, as in x[..., :1] or keepdims=True."
        )

    def require_pointwise(self, t: float, points: Mapping[str, Array]) -> None:
        """Refuse a function whose value at one of the `TEST_POINTS` points depends on the others, or on their order."""

        def agrees_on(pick: list[Any]) -> bool:
            picked = {name: value[pick] for name, value in points.items()}
            return np.allclose(self(t=t, **picked), on_all[pick], rtol=1e-7, atol=1e-14, equal_nan=True)

        with np.errstate(all="ignore"):
            on_all = self(t=t, **points)
            is_pointwise = all(agrees_on(pick) for pick in _PICKS_ALONG_ONE_AXIS)
            if is_pointwise:
                with suppress(PluginError):  # one that fails on two axes cannot mislead, and serves on simulated paths
                    is_pointwise = agrees_on(_PICK_ALONG_TWO_AXES)
        if not is_pointwise:
            raise PluginError(
                f"{self.place}: the {self.label} at one point depends on the other points in the array. Its "
                "arguments hold many points: write x[..., 0] for a component, and give a norm or a sum axis=-1. "
                "Mean-field terms, which average over the points, are not supported."
            )

    def _variables_taken(self, offered: str) -> list[str]:
        """The variable for each required argument: by name, or by position if there are as many as are offered."""
        parameters = inspect.signature(self.function).parameters.values()
        names = [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
        takes = f"{self.place}: the {self.label} takes ({', '.join(names)})"
        is_forward = self.label in ("drift", "diffusion")
        if is_forward and names in (["t", "y"], ["t", "z"]):  # as the right side of an ODE is often written
            message = f"{takes}, which is read as (t, x). If it means {names[1].upper()}, give it an argument x too."
            warnings.warn(message, stacklevel=2)
            return ["t", "x"]
        if set(names) <= set(offered):
            return names
        if self.label == "diffusion" and "z" in names and set(names) <= set("txyz"):
            raise PluginError(f"{takes}, but {SIGMA_READS_Z}.")
        by_position = offered
        if is_forward:  # only its names can couple it
            by_position = "tx"
        # By position, (x, m) would be read as (t, x).
        is_misplaced = any(name in by_position and name != own for name, own in zip(names, by_position, strict=False))
        if len(names) != len(by_position) or is_misplaced or _NAMES_OF_A_LAW.intersection(names):
            raise PluginError(
                f"{takes}, but its arguments must be named from ({', '.join(offered)}). It can read nothing else: "
                f"{MEAN_FIELD}; {JUMPS}; and {EXIT_TIME}."
            )
        return list(by_position)


Coefficient = Formula | PythonFunction


def reads_solution(coefficient: Coefficient) -> bool:
    """Whether it depends on y or z."""
    return not coefficient.reads.isdisjoint("yz")
