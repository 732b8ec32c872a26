"""Compile SymPy expressions to NumPy code that acts entry by entry, and is plain enough to be traced."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter

from harness.arrays import integer_power

_MOST_ARGUMENTS_COMPARED = 4
_LARGEST_EXACT_INTEGER = 2**53  # in a double


def compile_expressions(variables: list[Any], expressions: Iterable[Any]) -> Callable[..., list[Any]]:
    """A function of the `variables` that returns the value of each expression. Shared parts are computed once."""
    hidden = [_hide_long_extrema(expression) for expression in expressions]
    return sp.lambdify(variables, hidden, [_HELPERS, vars(np)], printer=_Printer, cse=True, docstring_limit=0)


def _hide_long_extrema(expression: Any) -> Any:
    """Replace each long Max or Min by an unknown function of the same name, which SymPy leaves alone.

    Whenever SymPy rebuilds a Max it compares every pair of its arguments, which takes seconds for a hundred.
    """
    long = [call for call in expression.atoms(sp.Max, sp.Min) if len(call.args) > _MOST_ARGUMENTS_COMPARED]
    return expression.xreplace({call: sp.Function(str(call.func))(*call.args) for call in long})


def _special(name: str, value: Any) -> Any:
    """Call a function of `scipy.special`, which is slow to import and seldom needed."""
    from scipy import special

    return getattr(special, name)(value)


# What the compiled code may call, beside NumPy's own functions.
_HELPERS: dict[str, Any] = {
    "integer_power": integer_power,
    "erf": partial(_special, "erf"),
    "erfc": partial(_special, "erfc"),
    "Max": lambda *values: reduce(np.maximum, values),
    "Min": lambda *values: reduce(np.minimum, values),
}


class _Printer(NumPyPrinter):  # type: ignore[misc]
    """Prints only operations that act entry by entry. SymPy calls `_print_X` for a node of the class X."""

    def __init__(self) -> None:
        super().__init__({"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True})
        self.known_functions |= {"Max": "Max", "Min": "Min"}  # the hidden ones, which would become NumPy's reductions

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        if not power.exp.is_Integer:
            return super()._print_Pow(power, rational)
        text = f"integer_power({self._print(power.base)}, {abs(power.exp)})"
        if power.exp > 0:
            return text
        return f"(1/{text})"

    def _print_Integer(self, number: Any) -> str:
        if abs(number) > _LARGEST_EXACT_INTEGER:  # NumPy would hold a huge integer as a Python object
            return repr(float(number))
        return str(number)

    def _print_Heaviside(self, call: Any) -> str:
        return f"(0.5 + 0.5*sign({self._print(call.args[0])}))"

    def _print_Piecewise(self, call: Any) -> str:
        """Nested calls of `where`, built outwards from the last branch, which has no condition."""
        text = self._print(call.args[-1].expr)
        for value, condition in reversed(call.args[:-1]):
            text = f"where({self._print(condition)}, {self._print(value)}, {text})"
        return text

    def _call_of_helper(self, call: Any) -> str:
        arguments = ", ".join(map(self._print, call.args))
        return f"{type(call).__name__}({arguments})"

    _print_Max = _print_Min = _print_erf = _print_erfc = _call_of_helper
