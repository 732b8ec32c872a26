"""A problem's coefficients as array functions, whether they came as formulas or as Python callables."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter

from harness.arrays import Array, integer_power
from harness.errors import PluginError
from harness.model.parsing.expressions import FORWARD_KEYS, NOT_COUPLED, symbols
from harness.model.plugins import call_plugin, locate, real_array

TIME = sp.Symbol("t", real=True)
# How many trailing axes of each argument belong to one point.
_POINT_AXES = {"t": 0, "x": 1, "y": 1, "z": 2}


def batch_shape(arguments: Mapping[str, Any]) -> tuple[int, ...]:
    """The leading shape that the array arguments broadcast to."""
    shapes = {value.shape[: -_POINT_AXES[name]] for name, value in arguments.items() if name != "t"}
    shapes.discard(())
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


class Formula:
    """An array of SymPy expressions in t, x, y and z, compiled to vectorised code.

    The code is plain enough to be traced.
    """

    def __init__(self, entries: Array) -> None:
        self.entries = entries
        self.shape: tuple[int, ...] = entries.shape
        self._gradient: Formula | None = None
        used = sorted(set().union(*(entry.free_symbols for entry in entries.flat)), key=str)
        self.reads = frozenset(symbol.name[0] for symbol in used)
        self._slots = [(s.name[0], (..., *(int(i) - 1 for i in s.name.split("_")[1:]))) for s in used]
        hidden = [*map(_hide_long_extrema, entries.flat)]
        self._code = sp.lambdify(used, hidden, [_HELPERS, vars(np)], printer=_Printer, cse=True, docstring_limit=0)

    def __call__(self, **arguments: Any) -> Array:
        values = self._code(*(arguments["t"] if n == "t" else arguments[n][i] for n, i in self._slots))
        batch = batch_shape(arguments)
        if not self.reads - {"t"} and isinstance(arguments.get("t", 0.0), int | float):
            return np.broadcast_to(np.array(values, dtype=float).reshape(self.shape), batch + self.shape)
        columns = [v if getattr(v, "shape", None) == batch else _spread(v, batch) for v in values]
        stacked = columns[0][..., None] if len(columns) == 1 else np.stack(columns, axis=-1)
        return stacked if len(self.shape) == 1 else stacked.reshape(batch + self.shape)

    @cached_property
    def switches(self) -> "Formula | None":
        """The expressions at whose zeros the formula passes from one branch to another."""
        found = set()
        for entry in self.entries.flat:
            found |= {call.args[0] for call in entry.atoms(sp.Abs, sp.sign)}
            found |= {test.lhs - test.rhs for test in entry.atoms(sp.Lt, sp.Le, sp.Gt, sp.Ge)}
            found |= {a - b for call in entry.atoms(sp.Max, sp.Min) for a, b in itertools.combinations(call.args, 2)}
        return Formula(np.array(sorted(found, key=str), dtype=object)) if found else None

    @cached_property
    def sums_in_time(self) -> "Formula | None":
        """The sums within it that hold t alone, and their slopes. A pulse is centred on a zero of one of them."""
        sums = {part for entry in self.entries.flat for part in entry.atoms(sp.Add)}
        sums = {part.as_independent(*part.free_symbols - {TIME}, as_Add=True)[0] for part in sums}
        found = {each for part in sums for each in (part, differentiate(part, TIME)) if each.has(TIME)}
        return Formula(np.array(sorted(found, key=str), dtype=object)) if found else None

    def gradient(self, dimension: int) -> "Formula":
        """The Jacobian in x. It is kept, as it is read at every step."""
        self._gradient = self._gradient or self.derivative(symbols("x", dimension))
        return self._gradient

    def derivative(self, variables: Array) -> "Formula":
        """The Jacobian, with the variables on a new last axis."""
        rows = [[differentiate(entry, variable) for variable in variables] for entry in self.entries.flat]
        return Formula(np.array(rows, dtype=object).reshape(*self.shape, len(variables)))


def _hide_long_extrema(expression: Any) -> Any:
    """Whenever SymPy rebuilds a Max it compares every pair of its arguments, which takes seconds for a hundred."""
    long = [call for call in expression.atoms(sp.Max, sp.Min) if len(call.args) > 4]
    return expression.xreplace({call: sp.Function(str(call.func))(*call.args) for call in long})


def differentiate(expression: Any, variable: Any) -> Any:
    """The derivative away from kinks and jumps."""
    # SymPy treats |log y| and the like as complex unless they hide behind a real symbol.
    if expression.has(sp.Abs, sp.sign):
        expression = expression.replace(sp.sign, lambda v: 2 * sp.Heaviside(v) - 1)
        expression = expression.replace(sp.Abs, lambda v: v * (2 * sp.Heaviside(v) - 1))
    return sp.diff(expression, variable).replace(sp.DiracDelta, lambda *_: sp.S.Zero)


class PythonFunction:
    """A user's callable. It receives those of t, x, y and z that its signature names."""

    def __init__(self, function: Callable[..., Any], offered: str, label: str) -> None:
        self.function, self.label, self.place = function, label, locate(function)
        self.shape: tuple[int, ...] = ()  # of one value; empty until it is known
        parameters = inspect.signature(function).parameters.values()
        names = [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
        if set(names) <= set(offered):
            self._order = names
        elif label in FORWARD_KEYS and "x" in names and {"y", "z"} & set(names):
            raise PluginError(f"{self.place}: the {label} takes ({', '.join(names)}), but {NOT_COUPLED}.")
        elif len(names) == len(offered):
            self._order = list(offered)
        else:
            raise PluginError(
                f"{self.place}: the {label} takes ({', '.join(names)}), "
                f"but its arguments must be named from ({', '.join(offered)})."
            )
        self.reads = frozenset(self._order)

    def __call__(self, **arguments: Any) -> Array:
        result = call_plugin(self.function, *(arguments[name] for name in self._order))
        value = real_array(result, self.function)
        batch = batch_shape(arguments)
        if not self.shape or value.shape == batch + self.shape:
            return value
        if value.shape == batch and self.shape == (1,):
            return value[..., None]
        fits_one_point = value.shape[value.ndim - len(self.shape) :] == self.shape
        if value.shape == () or fits_one_point:
            with suppress(ValueError):
                return np.broadcast_to(value, batch + self.shape)
        raise PluginError(
            f"{self.place}: the {self.label} returned shape {value.shape} "
            f"where {batch + self.shape} was expected. Keep the last axis, as in x[..., :1] or keepdims=True."
        )

    def require_pointwise(self, t: float, points: Mapping[str, Array]) -> None:
        """Refuse a function that mixes the seven `points`, when they lie along one axis or along two."""

        def agrees(chosen: list[Any]) -> bool:
            found = self(t=t, **{name: value[chosen] for name, value in points.items()})
            return np.allclose(found, whole[chosen], rtol=1e-7, atol=1e-14, equal_nan=True)

        with np.errstate(all="ignore"):
            whole = self(t=t, **points)
            pointwise = agrees([5, 0, 3]) and agrees([6, 2, 4, 1])
            with suppress(PluginError):  # one that fails on two axes cannot mislead, and serves on simulated paths
                pointwise = pointwise and agrees([[5, 0, 3, 6, 2], [4, 1, 0, 2, 3], [6, 5, 1, 4, 0]])
        if not pointwise:
            raise PluginError(
                f"{self.place}: the {self.label} at one point depends on the other points in the array. Its "
                "arguments hold many points: write x[..., 0] for a component, and give a norm or a sum axis=-1. "
                "Mean-field terms, which average over the points, are not supported."
            )


Coefficient = Formula | PythonFunction


def _spread(value: Any, batch: tuple[int, ...]) -> Array:
    return np.broadcast_to(float(value) if isinstance(value, int) else value, batch)


def _special(name: str, value: Any) -> Any:
    from scipy import special

    return getattr(special, name)(value)


_HELPERS: dict[str, Any] = {"integer_power": integer_power, **{f: partial(_special, f) for f in ("erf", "erfc")}}
_HELPERS |= {"Max": lambda *each: reduce(np.maximum, each), "Min": lambda *each: reduce(np.minimum, each)}


class _Printer(NumPyPrinter):  # type: ignore[misc]
    """Prints only operations that act entry by entry."""

    def __init__(self) -> None:
        super().__init__({"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True})
        self.known_functions |= {"Max": "Max", "Min": "Min"}  # the hidden ones, which would become NumPy's reductions

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        if not power.exp.is_Integer:
            return super()._print_Pow(power, rational)
        text = f"integer_power({self._print(power.base)}, {abs(power.exp)})"
        return text if power.exp > 0 else f"(1/{text})"

    def _print_Integer(self, number: Any) -> str:
        return repr(float(number)) if abs(number) > 2**53 else str(number)

    def _print_Heaviside(self, call: Any) -> str:
        return f"(0.5 + 0.5*sign({self._print(call.args[0])}))"

    def _helper(self, call: Any) -> str:
        return f"{type(call).__name__}({', '.join(map(self._print, call.args))})"

    _print_Max = _print_Min = _print_erf = _print_erfc = _helper

    def _print_Piecewise(self, call: Any) -> str:
        text = self._print(call.args[-1].expr)
        for value, condition in reversed(call.args[:-1]):
            text = f"where({self._print(condition)}, {self._print(value)}, {text})"
        return text
